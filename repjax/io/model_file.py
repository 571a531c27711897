"""The model file: a zip of NumPy arrays and one JSON document. Loading it runs no code."""

import json
import zipfile
import zlib
from collections.abc import Callable, Iterator
from typing import Any, get_type_hints

import jax
import numpy as np

from repjax import __version__
from repjax.cohort import Cohort
from repjax.errors import InputError
from repjax.io.atomic import PathLike, replacing
from repjax.model.fitted import METHODS, Model

FORMAT, VERSION = "repjax-model", 1
_MAX_BYTES = 2**31


def save(path: PathLike, model: Model, cohort: Cohort | None = None) -> None:
    """Write `model` atomically.

    Args:
        path: the file.
        model: from `fit` or `load`.
        cohort: the one that it was fitted on. Its gene and visit names and its logarithm are
            stored, and nothing of its patients. Matching new files by name needs these.

    >>> cohort = rj.datasets.synthetic()
    >>> rj.save(path, rj.fit(cohort.x, cohort.y, rank=3, lam=0.1, rho=1), cohort)
    >>> rj.load(path).genes[:2]
    ('g01', 'g02')
    """
    if not isinstance(model, Model) or np.ndim(model.converged):
        raise InputError("model must be one model from fit; the order is save(path, model)")
    if cohort is not None and getattr(getattr(cohort, "x", None), "shape", ())[1:] != model.shape:
        raise InputError(
            "cohort must be a Cohort with the model's {} genes and {} visits".format(*model.shape)
        )
    named = model if cohort is None else cohort
    header = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": __version__,
        "method": model.method,
    }
    header |= {"converged": bool(model.converged), "log_offset": named.log_offset}
    header |= {"genes": named.genes, "visits": named.visits}
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo("model.json"), json.dumps(header))
        for name, array in _arrays(model._parameters):
            with archive.open(f"{name}.npy", "w") as member:
                np.save(member, np.asarray(array), allow_pickle=False)


def load(path: PathLike) -> Model:
    """Read a model that this or an earlier release saved."""
    try:
        with zipfile.ZipFile(path) as archive:
            return _read(path, archive)
    except InputError:
        raise
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except (
        zipfile.BadZipFile,
        zlib.error,
        OSError,
        EOFError,
        KeyError,
        TypeError,
        ValueError,
        RuntimeError,
    ) as error:
        raise InputError(
            f"{path}: is not a repjax model, or is cut short or damaged ({error}); "
            "copy it again, or make one with `repjax fit`"
        ) from None


def _read(path: PathLike, archive: zipfile.ZipFile) -> Model:
    if sum(member.file_size for member in archive.infolist()) > _MAX_BYTES:
        raise ValueError("it is larger than any model")
    header = json.loads(archive.read("model.json"))
    if header["format"] != FORMAT or header["version"] < 1:
        raise ValueError("it has another format")
    if header["version"] > VERSION or header["method"] not in METHODS:
        raise InputError(
            f"{path}: is from a newer repjax (format version {header['version']}, method "
            f"{header['method']!r}); this one reads up to version {VERSION}, so upgrade repjax"
        )
    genes, visits = (header[axis] and tuple(map(str, header[axis])) for axis in ("genes", "visits"))
    sizes = {"gene": len(genes), "visit": len(visits)} if genes else {}

    def array(name: str, axes: list[str]) -> jax.Array:
        with archive.open(f"{name}.npy") as member:
            np.lib.format.read_magic(member)
            shape, fortran, dtype = np.lib.format.read_array_header_1_0(member)
            fits = [
                sizes.setdefault(axis, size) == size for axis, size in zip(axes, shape, strict=True)
            ]
            if not all(fits) or dtype.kind not in "fi":
                raise ValueError(f"{name} has the wrong shape or type")
            values = np.frombuffer(member.read(), dtype)
        return jax.numpy.asarray(values.reshape(shape, order="F" if fortran else "C"))

    offset = None if header["log_offset"] is None else float(header["log_offset"])
    parameters = _build(METHODS[header["method"]], array)
    return Model(parameters, jax.numpy.asarray(bool(header["converged"])), genes, visits, offset)


def _arrays(tree: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in tree._asdict().items():
        if isinstance(value, tuple):
            yield from _arrays(value, f"{prefix}{name}/")
        else:
            yield prefix + name, value


def _build(kind: Any, array: Callable[[str, list[str]], jax.Array], prefix: str = "") -> Any:
    """The inverse of `_arrays`. Each field's annotation names the axes that its array must have."""
    return kind(
        *(
            _build(hint, array, f"{prefix}{name}/")
            if issubclass(hint, tuple)
            else array(prefix + name, hint.dim_str.split())
            for name, hint in get_type_hints(kind).items()
        )
    )
