"""One factorisation of a training set, shared by every ridge weight and every solver step."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from repjax.solvers.linalg import against_rows, divide, dot, eigh, epsilon, qr, root, square_norm
from repjax.solvers.loop import if_any
from repjax.solvers.reductions import sums, total
from repjax.solvers.svm.problem import less_mean

# An eigenvalue this many times its rounding error is accurate enough to solve with.
_RESOLVED = 1000


class Design(NamedTuple):
    """The features in a basis where all but the last are uncorrelated, and a column of ones.

    The basis has at most as many vectors as there are samples, so steps run on the smaller side.
    It is the product `span.T @ rotation`, where `span` is None unless features outnumber samples.
    """

    columns: Float[Array, "sample axis+1"]
    emphasis: Float[Array, " sample"]  # multiplies a row's weight in the Gram matrix
    span: Float[Array, "basis feature"] | None
    rotation: Float[Array, "basis basis"]
    curvature: Float[Array, " axis+1"]  # the diagonal of the Gram matrix
    coupling: Float[Array, " axis+1"]  # its row for the last feature

    def scales(self, last_scale: Array) -> Array:
        """What multiplies each column."""
        return jnp.where(self._axis == 0, last_scale, 1)

    @property
    def _axis(self) -> np.ndarray:
        """Negative along the basis, 0 for the last feature, and 1 for the intercept."""
        return np.arange(-len(self.rotation), 2)

    def to_features(self, weights: Array) -> Array:
        """Weights in this basis, as weights of the given features."""
        turned = dot(weights[:-1], self.rotation.T)
        return jnp.append(turned if self.span is None else dot(turned, self.span), weights[-1])

    def from_features(self, weights: Array) -> Array:
        """The transpose of `to_features`."""
        spanned = weights[:-1] if self.span is None else against_rows(self.span, weights[:-1])
        return jnp.append(dot(spanned, self.rotation), weights[-1])

    def only(self, features: Array | None) -> "Design":
        """A wide design that turns to and from only these features, and the last."""
        if features is None or self.span is None:
            return self
        return self._replace(span=self.span[:, features])

    def ridge_solver(self, ridge: Array, scale: Array) -> Callable[[Array, Array], Array]:
        """What gives a ridge regression's step in the coefficients of the columns.

        Its arguments are the columns' products with the weighted residual, and the coefficients
        that the ridge pulls back. By the Schur complement of the last feature, which has this
        `scale`, the inverse of the regression's curvature is a diagonal plus one outer product.
        """
        is_last = self._axis == 0
        ridges = ridge * jnp.where(self._axis > 0, 0, divide(1, self.scales(scale) ** 2))
        diagonal = divide(1, jnp.where(is_last, 0, self.curvature + ridges))
        direction = jnp.where(is_last, 1, -self.coupling * diagonal)
        # The margin keeps the complement positive when the last feature is in the others' span.
        complement = total(jnp.where(is_last, 1 + 64 * epsilon(ridge), direction) * self.coupling)
        gain = scale**2 / (ridge + scale**2 * complement)

        def solve(pull: Array, coefficients: Array) -> Array:
            slope = pull - ridges * coefficients
            return diagonal * slope + gain * total(direction * slope) * direction

        return solve


def factorise(features: Array, weight: Array) -> tuple[Design, Array]:
    """Rotate all features but the last to their principal axes. Also gives them centred."""
    emphasis = _emphasis(features, weight)
    features, _ = less_mean(features, weight * emphasis)
    others, strength = features[:, :-1], root(weight * emphasis)[:, None]
    if others.shape[1] > others.shape[0]:
        span, rotation, others = _wide_axes(others, strength)
    else:
        span, (rotation, others) = None, _axes(others, strength)
    columns = jnp.concatenate([others, features[:, -1:], jnp.ones_like(strength)], axis=1)
    gram = _gram(strength * columns)
    return Design(columns, emphasis, span, rotation, _safe_diagonal(gram), gram[-2]), features


def _safe_diagonal(gram: Array) -> Array:
    """The Gram matrix's diagonal, raised along the axes that rounding has left correlated.

    It dominates their part of the matrix (by Gershgorin's theorem), which keeps the solvers' steps
    safe however bad the scaling is.
    """
    row, column = jnp.indices(gram.shape)
    squares = total(jnp.where(row == column, gram, 0))
    length = jnp.sqrt(squares + epsilon(gram) * squares[-3])  # that of the strongest axis
    counts = (row == column) | (jnp.maximum(row, column) < len(gram) - 2)
    return length * total(jnp.where(counts, divide(jnp.abs(gram), length[None]), 0))


def _emphasis(features: Array, weight: Array) -> Array:
    """Less for rows that lie far out, which would otherwise hold ADMM's steps back.

    It is a diagonal preconditioner within bounds, and changes no solution. The last feature counts
    apart from the others, as its scale is not known.
    """
    others, last = square_norm(features[:, :-1]), features[:, -1] ** 2
    used = jnp.sign(weight)  # one heavy row must not make all others seem far out
    count, of_others, of_last = sums(used, used * others, used * last)
    farness = count * (divide(others, of_others) + divide(last, 2 * of_last))
    return 2 / (0.3 + jnp.minimum(farness, 20))


def span_of(gram: Array, resolution: float) -> tuple[Array, Array, Array]:
    """The principal axes of a few long rows, from their Gram matrix.

    Returns:
        The rows' coordinates, and the `mixing` for which the axes are `mixing.T @ rows`. Both are 0
        along an axis whose variance is below `resolution` times its rounding error. The third
        array has the mixtures of the rows that were dropped so.
    """
    values, vectors = eigh(gram)
    lengths = root(jnp.where(values > resolution * epsilon(values) * values[-1], values, 0))[None]
    return vectors * lengths, divide(vectors, lengths), jnp.where(lengths > 0, 0, vectors)


def _gram(columns: Array) -> Array:
    return dot(columns.T, columns)


def _axes(features: Array, strength: Array) -> tuple[Array, Array]:
    """The principal axes, weakest first, and the samples' coordinates along them."""
    _, rotation = eigh(_gram(strength * features))
    return rotation, dot(features, rotation)


def _wide_axes(features: Array, strength: Array) -> tuple[Array, Array, Array]:
    """A `Design`'s span and rotation, and the coordinates.

    A Gram matrix squares the condition number, so it may drop an axis. Rows that were filled from a
    few components truly lack theirs. If instead some feature lay along it, a slower QR is used.
    """
    gram = dot(features, features.T) * strength * strength.T
    coordinates, mixing, dropped = span_of(gram, _RESOLVED)

    def loses_a_feature() -> Array:
        lost, whole = dot((strength * dropped).T, features) ** 2, (strength * features) ** 2
        return jnp.any(lost.sum(axis=0) > (_RESOLVED * epsilon(gram)) ** 2 * whole.sum(axis=0))

    def by_qr() -> tuple[Array, Array, Array]:
        span, triangle = qr(features.T)
        return span.T, *_axes(triangle.T, strength)

    is_short = jnp.sum(mixing.any(axis=0)) < jnp.sum(strength > 0) - 1
    lost = if_any(is_short, loses_a_feature, is_short)
    return if_any(lost, by_qr, (features, strength * mixing, divide(coordinates, strength)))
