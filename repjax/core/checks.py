"""Checks of users' arguments. Shapes are always checked, values whenever they are not traced."""

import warnings
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral
from typing import Any, TypeAlias, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike, DTypeLike

from repjax.core.containers import as_floats
from repjax.core.labels import Matcher
from repjax.errors import ConvergenceWarning, InputError

HostOrTraced: TypeAlias = Any  # a NumPy array, or a JAX one while a transformation traces it
Numbers: TypeAlias = ArrayLike | Sequence[Any]  # an array, or nested lists
Word = TypeVar("Word", bound=str)


def is_traced(value: Any) -> bool:
    """Return whether a JAX transformation traces any part of `value`."""
    if isinstance(value, dict):  # JAX would sort its keys, which a user's may not allow
        return any(map(is_traced, value.values()))
    return any(issubclass(kind, jax.core.Tracer) for kind in {*map(type, jax.tree.leaves(value))})


def concrete(value: Any) -> np.ndarray | None:
    """Return `value` as a NumPy array, or None while a transformation traces it."""
    return None if isinstance(value, jax.core.Tracer) else np.asarray(value)


def is_all_or_none(mask: np.ndarray) -> bool:
    """Return whether each row of a mask, along its last axis, is all true or all false."""
    return bool((mask.any(axis=-1) == mask.all(axis=-1)).all())


def on_host(value: HostOrTraced) -> HostOrTraced:
    """Return `value` as a NumPy array, or unchanged if a transformation traces it."""
    known = concrete(value)
    return value if known is None else known


class Validity:
    """The combined result of the checks on traced values, which cannot raise an error.

    Attributes:
        valid: whether all of them passed; None if nothing was traced.
    """

    valid: Array | None = None

    def applied_to(self, converged: Array) -> Array:
        """Return `converged`, made false if any check of a traced value failed.

        So nothing counts as converged on an input that would be refused outside `jit`.
        """
        return converged if self.valid is None else converged & self.valid


_VALIDITY: ContextVar[Validity | None] = ContextVar("validity", default=None)


@contextmanager
def also_traced() -> Iterator[Validity]:
    """Yield a `Validity`, in which `refuse` notes its result wherever a value is traced."""
    validity = Validity()
    token = _VALIDITY.set(validity)
    try:
        yield validity
    finally:
        _VALIDITY.reset(token)


def refuse(name: str, bad: HostOrTraced, cause: str) -> None:
    """Raise an `InputError` that names the first index at which `bad` is true, and the `cause`.

    A traced `bad` cannot raise. It is noted within `also_traced`, and ignored elsewhere.
    """
    if is_traced(bad):
        if (validity := _VALIDITY.get()) is not None:
            validity.valid = validity.applied_to(~bad.any())
    elif bad.any():
        place = ", ".join(map(str, np.unravel_index(bad.argmax(), bad.shape)))
        raise InputError(f"{name}[{place}] {cause}" if place else f"{name} {cause}")


def floats(name: str, value: Any, dtype: DTypeLike | None = None) -> Array:
    """Return `value` as a floating JAX array, and refuse infinities and all but real numbers.

    The array has the value's own precision, or `dtype` if that is given.
    """
    value = jnp.asarray(value) if is_traced(value) else as_floats(name, value)
    if value.dtype.kind in "cSUmM":
        raise InputError(f"{name} must hold real numbers, not {value.dtype.name}")
    if dtype is None:
        given = value.dtype if jnp.issubdtype(value.dtype, jnp.floating) else np.dtype(float)
        dtype = jax.dtypes.canonicalize_dtype(np.float64 if given.itemsize > 4 else np.float32)
    with np.errstate(over="ignore"):
        value = value.astype(dtype, copy=False)
    infinite = jnp.isinf(value) if is_traced(value) else np.isinf(value)
    refuse(name, infinite, f"is infinite in {value.dtype}; a missing value is NaN")
    # A constant must stay a constant under the caller's jit, so that later checks can read it.
    with jax.ensure_compile_time_eval():
        return jax.device_put(value)


def floats_in_range(name: str, value: Any, dtype: DTypeLike | None = None) -> Array:
    """Return `floats` of a value, and refuse it if it is so small that it would all become 0."""
    result = floats(name, value, dtype)
    if not is_traced(value):
        peak = np.fmax.reduce(np.abs(as_floats(name, value)), axis=None, initial=0)
        cause = f"is too small for {result.dtype}; scale it nearer to 1"
        refuse(name, np.asarray(0 < peak < np.finfo(result.dtype).tiny), cause)
    return result


def array(name: str, value: Any, *axes: str, dtype: DTypeLike | None = None) -> Array:
    """Return `value` as a non-empty floating array with the named `axes`, or refuse it.

    The axes of a labelled value, such as an xarray, are put into that order.
    """
    result = floats(name, Matcher().match(name, value, *axes), dtype)
    if result.ndim != len(axes):
        raise InputError(f"{name} must have the axes [{', '.join(axes)}], not shape {result.shape}")
    if 0 in result.shape:
        raise InputError(f"{name} is empty: its {axes[result.shape.index(0)]} axis has length 0")
    return result


def scalar(name: str, value: Any, dtype: DTypeLike, *, zero_ok: bool = False) -> Array:
    """Return `value` as one positive number, or non-negative with `zero_ok`, or refuse it."""
    result = floats(name, value, dtype)
    if result.ndim:
        raise InputError(f"{name} must be one number, not an array of shape {result.shape}")
    number = on_host(result)
    wanted = "at least 0" if zero_ok else "positive"
    shown = "" if is_traced(value) else value
    refuse(name, ~(number >= 0 if zero_ok else number > 0), f"must be {wanted}, not {shown}")
    return result


def weights(name: str, value: Any, shape: tuple[int, ...], dtype: DTypeLike) -> HostOrTraced:
    """Return non-negative weights that broadcast to `shape` and have as many axes as it has."""
    given = on_host(floats(name, value, dtype))
    sizes = (1,) * (len(shape) - given.ndim) + given.shape
    if len(sizes) > len(shape) or any(
        size not in (1, n) for size, n in zip(sizes, shape, strict=True)
    ):
        raise InputError(f"{name} has shape {given.shape}, which does not broadcast to {shape}")
    refuse(name, ~(given >= 0), "is negative or NaN; a weight of 0 leaves its value out")
    return given.reshape(sizes)


def whole(name: str, value: Any, least: int = 0) -> HostOrTraced:
    """Return `value`, which may be traced, as an int32 of at least `least`, or refuse it."""
    if not is_traced(value):
        return np.array(min(count(name, value, least), np.iinfo(np.int32).max), np.int32)
    if jnp.ndim(value) or not jnp.issubdtype(jnp.result_type(value), jnp.integer):
        raise InputError(f"{name} must be one whole number, not {jax.typeof(value)}")
    refuse(name, value < least, f"must be at least {least}")
    return jnp.int32(value)


def count(name: str, value: Any, least: int = 1) -> int:
    """Return `value` as an int of at least `least`. It fixes a shape, so it cannot be traced."""
    if isinstance(value, jax.core.Tracer):
        raise InputError(f"{name} fixes array shapes, so it cannot be traced: make it static")
    number = value.item() if getattr(value, "shape", None) == () else value
    if isinstance(number, bool) or not isinstance(number, Integral) or int(number) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(number)


def rank(value: Any, most: int | None) -> tuple[HostOrTraced, int]:
    """Return the checked rank, and the number of components that arrays need to hold it.

    `most` is the user's `max_rank`. The rank may be traced only if that is given.
    """
    if most is None and is_traced(value):
        raise InputError(
            "rank fixes array shapes, so it cannot be traced: make it static, or give max_rank"
        )
    size = count("rank", value) if most is None else count("max_rank", most)
    number = whole("rank", value, least=1)
    refuse("rank", number > size, f"is above max_rank, which is {size}")
    return number, size


def choice(name: str, value: str, allowed: Collection[Word]) -> Word:
    """Return `value` if it is one of the `allowed` words, and refuse it otherwise."""
    if not isinstance(value, str) or value not in allowed:
        raise InputError(f"{name} must be one of {', '.join(allowed)}; not {value!r}")
    return cast(Word, value)


def instance(name: str, value: Any, kind: type, source: str) -> None:
    """Refuse `value` unless it is a `kind`. The message names the `source` of such objects."""
    if not isinstance(value, kind):
        raise InputError(f"{name} must come from {source}, not be a {type(value).__name__}")


def random_key(key: Any) -> Array:
    """Return a typed JAX key, given a typed key, a raw uint32 key, or None for a fixed one."""
    if key is None:
        # It is `jax.random.key(0)`, but compiles nothing, and under `jit` nor do its draws.
        with jax.ensure_compile_time_eval():
            return jax.random.wrap_key_data(jax.device_put(np.zeros(2, "u4")), impl="threefry2x32")
    if isinstance(key, Array) and jnp.issubdtype(key.dtype, jax.dtypes.prng_key):
        return key
    if getattr(key, "dtype", None) == np.uint32 and key.shape == (2,):
        return jax.random.wrap_key_data(key)
    raise InputError(f"key must be None or come from jax.random.key(seed), not {key!r}")


def host_generator(key: Array, stream: int = 0) -> np.random.Generator:
    """Return a NumPy generator seeded by a JAX key. Drawing on the host spares compilations."""
    seed = np.asarray(jax.random.key_data(key))
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=[stream] if stream else []))


def signs(y: Any, shape: tuple[int, ...], dtype: DTypeLike, *, train: bool) -> Array:
    """Return the responses `y` in `shape`, coded as +1 (good), -1 (poor) and 0 (unknown).

    One response for a patient holds for all visits. With `train`, both classes must occur.
    """
    given = floats("y", y, dtype)
    if given.shape not in (shape, shape[:1]):
        wanted = " or ".join(map(str, dict.fromkeys((shape, shape[:1]))))
        raise InputError(f"y must have shape {wanted} to match the data, not {given.shape}")
    values = on_host(given)
    known = values == values  # false for NaN, in NumPy and in JAX
    has_zero = (values == 0).any()
    has_minus_one = (values == -1).any()
    has_other_code = (known & (values != 0) & (abs(values) != 1)).any()
    miscoded = has_other_code | (has_zero & has_minus_one)
    if not is_traced(miscoded) and miscoded:
        codes = np.unique(values[known]).tolist()
        shown = ", ".join(f"{code:g}" for code in codes[:6])
        if len(codes) > 6:
            shown += ", ..."
        raise InputError(
            f"y has an unknown response coding ({shown}): "
            "use -1/1, 0/1 or booleans, with 1 for good and NaN for unknown"
        )
    refuse("y", miscoded, "has an unknown response coding")
    coded = (values > 0).astype(dtype) - (values <= 0).astype(dtype)
    if train:
        refuse_one_class("y", coded)
    by_visit = coded.reshape(shape[0], -1)
    xp = by_visit.__array_namespace__()
    return floats("y", xp.broadcast_to(by_visit, (*shape, 1)[:2]).reshape(shape), dtype)


def refuse_one_class(name: str, y: HostOrTraced) -> None:
    """Refuse responses that lack either +1 or -1, since training needs both."""
    good, poor = (y > 0).any(), (y < 0).any()
    if is_traced(y):
        found = "one class only"
    elif good:
        found = "one class only (good)"
    elif poor:
        found = "one class only (poor)"
    else:
        found = "only NaN"
    refuse(name, ~(good & poor), f"has {found}; training needs both good and poor responses")


def warn_unconverged(converged: Any, what: str, remedy: str, stacklevel: int = 3) -> None:
    """Give a `ConvergenceWarning` at the user's call unless `converged` is all true or traced."""
    known = concrete(converged)
    if known is not None and not known.all():
        share = f" in {np.sum(~known)} of {known.size} problems" if known.size > 1 else ""
        warnings.warn(f"{what} did not converge{share}: {remedy}", ConvergenceWarning, stacklevel)
