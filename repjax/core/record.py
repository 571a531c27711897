"""Records that JAX can map, trace, compile and export."""

import json
from dataclasses import dataclass
from typing import Any, TypeVar, dataclass_transform

import jax

STATIC = {"static": True}  # a field's metadata, where its value is part of the compiled program

Kind = TypeVar("Kind", bound=type)

_TUPLES: dict[str, Any] = {}  # the named tuples that an exported program may hold, by name


@dataclass_transform(frozen_default=True, eq_default=False)
class Record:
    """The base class that makes every subclass a frozen dataclass and a pytree.

    Unlike a named tuple, a record can inherit fields.
    """

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_dataclass(dataclass(frozen=True, eq=False, repr=False)(cls))
        if cls.__module__.startswith("repjax."):
            exportable(cls)


def pytree(kind: Kind) -> Kind:
    """Register a class that has `tree_flatten` and `tree_unflatten` as an exportable pytree."""
    return exportable(jax.tree_util.register_pytree_node_class(kind))


def exportable(kind: Kind) -> Kind:
    """Let `jax.export` serialise a pytree or a named tuple, as an argument or as a result."""
    name = f"repjax.{kind.__name__}"
    if hasattr(kind, "_fields") and not hasattr(kind, "tree_flatten"):
        _TUPLES[name] = jax.export.register_namedtuple_serialization(kind, serialized_name=name)
        return kind
    jax.export.register_pytree_node_serialization(
        kind,
        serialized_name=name,
        serialize_auxdata=lambda static: json.dumps(_encoded(static)).encode(),
        deserialize_auxdata=lambda text: json.loads(text, object_hook=_decoded),
    )
    return kind


def _encoded(static: Any) -> Any:
    """Return a pytree's static data in a form that JSON can hold.

    JSON has no tuples, so each becomes an object that names its type.
    """
    if not isinstance(static, tuple):
        return static
    return {"type": f"repjax.{type(static).__name__}", "items": [_encoded(item) for item in static]}


def _decoded(fields: dict[str, Any]) -> tuple[Any, ...]:
    """Rebuild the tuple or named tuple that `_encoded` made into a JSON object."""
    kind = _TUPLES.get(fields["type"])
    return tuple(fields["items"]) if kind is None else kind(*fields["items"])
