"""Derivatives of a solution from its optimality conditions, and not from a solver's steps.

If F(solution, inputs) = 0 stays true as the inputs move, the implicit function theorem gives the
solution's move from one linear system: ∂F/∂solution · move = -∂F/∂inputs · change. See Blondel et
al. (2022), Efficient and modular implicit differentiation.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NoReturn, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

Tree = TypeVar("Tree")


def tangent_of_minimum(
    gradient: Callable[..., Tree],
    minimum: Tree,
    free: Tree,
    inputs: tuple[Any, ...],
    changes: tuple[Any, ...],
    solve: Callable[[Callable[[Tree], Tree], Tree], Tree],
) -> Tree:
    """Return how a minimum under bounds moves as its `inputs` move by `changes`.

    The result is differentiable in turn, so derivatives of any order are exact.

    Args:
        gradient: the objective's, as `gradient(variables, *inputs)`.
        free: true for each variable that is off its bound, where the gradient stays 0.
        solve: given the product with the free variables' Hessian and a vector, applies the inverse.
    """

    def where_free(vector: Tree) -> Tree:
        return jax.tree.map(lambda is_free, leaf: jnp.where(is_free, leaf, 0), free, vector)

    _, drift = jax.jvp(partial(gradient, minimum), inputs, changes)
    _, hessian = jax.linearize(lambda variables: gradient(variables, *inputs), minimum)

    def free_hessian(vector: Tree) -> Tree:
        return where_free(hessian(where_free(vector)))

    move = lax.custom_linear_solve(free_hessian, where_free(drift), solve, symmetric=True)
    return jax.tree.map(jnp.negative, where_free(move))


def no_derivative(tree: Tree) -> Tree:
    """Return the same values, at no cost, such that differentiating them is an error.

    JAX forgets a solver's rule inside a `lax.scan` that it has differentiated in reverse. A second
    derivative there would reach the solver's steps, and be wrong in silence.
    """
    return jax.tree.map(
        lambda leaf: _GUARD.bind(leaf) if jnp.issubdtype(leaf.dtype, jnp.floating) else leaf, tree
    )


def _refuse(*_: Any) -> NoReturn:
    raise NotImplementedError(
        "JAX cannot differentiate a reverse-mode derivative of a solver inside lax.scan, as in "
        "cross_validate, rep-plus or max_genes: use jax.jacfwd(jax.jacfwd(f)) "
        "in place of jax.hessian(f)"
    )


_GUARD = Primitive("no_derivative")
_GUARD.def_impl(lambda value: value)
_GUARD.def_abstract_eval(lambda kind: kind)
mlir.register_lowering(_GUARD, lambda _, value: [value])
batching.defvectorized(_GUARD)
ad.primitive_jvps[_GUARD] = _refuse
