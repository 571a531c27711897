"""Frozen dataclasses that JAX can map, trace and compile."""

from dataclasses import dataclass
from typing import dataclass_transform

import jax

STATIC = {"static": True}  # a field's metadata, where its value is part of the compiled program


@dataclass_transform(frozen_default=True, eq_default=False)
class Record:
    """Every subclass is a frozen dataclass and a pytree. Unlike a named tuple, it can inherit."""

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_dataclass(dataclass(frozen=True, eq=False, repr=False)(cls))
