"""One factorisation of a training set, shared by every ridge weight and every step of ADMM.

In the basis of the features' principal axes, a ridge regression is a division. The last feature
stays out of that basis, so that problems which scale it differently share the factorisation too.
"""

from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from repjax.solvers.arithmetic import divide, dot, dot_rows, epsilon, root, square_norm
from repjax.solvers.batching import if_any
from repjax.solvers.linalg import eigh, qr, span_of
from repjax.solvers.svm.problem import less_mean

# An eigenvalue this many times its rounding error is accurate enough to solve with.
_RESOLVED = 1000


class Design(NamedTuple):
    """A design matrix: the principal axes, then the last feature, and then a column of ones.

    There are at most as many axes as samples, so steps run on the smaller side. They are the
    columns of `span.T @ rotation`, where `span` is None unless features outnumber samples.

    Attributes:
        transposed: a copy, so that both products of a step run along rows.
        preconditioner: multiplies a row's weight in the loss, to give its `weight` here.
        curvature: the diagonal of the columns' weighted Gram matrix.
        coupling: that matrix's row for the last feature. Its other entries are about 0.
    """

    columns: Float[Array, "sample column"]
    transposed: Float[Array, "column sample"]
    preconditioner: Float[Array, " sample"]
    weight: Float[Array, " sample"]
    span: Float[Array, "axis feature"] | None
    rotation: Float[Array, "axis axis"]
    curvature: Float[Array, " column"]
    coupling: Float[Array, " column"]

    @property
    def is_last_feature(self) -> np.ndarray:
        """Which column is the last feature."""
        return np.arange(len(self.curvature)) == len(self.rotation)

    def scales(self, last_scale: Array) -> Float[Array, " column"]:
        """Return each column's coefficient for a weight of 1."""
        return jnp.where(self.is_last_feature, last_scale, 1)

    def output(self, coefficients: Array) -> Float[Array, " sample"]:
        """Return X w + b."""
        return dot(coefficients, self.transposed)

    def to_weights(self, coefficients: Array, last_scale: Array) -> Array:
        """Return the weights w in this basis, from the columns' coefficients."""
        return divide(coefficients, self.scales(last_scale))[:-1]

    def to_features(self, weights: Array) -> Array:
        """Turn weights in this basis into weights of the given features."""
        turned = dot(self.rotation, weights[:-1])
        return jnp.append(turned if self.span is None else dot(turned, self.span), weights[-1])

    def to_coefficients(self, weights: Array, last_scale: Array) -> Array:
        """Project weights of the given features onto the columns, with an intercept of 0."""
        spanned = weights[:-1] if self.span is None else dot_rows(weights[:-1], self.span)
        return jnp.pad(jnp.append(dot(spanned, self.rotation), last_scale * weights[-1]), (0, 1))


class RidgeSolver(NamedTuple):
    """The inverse Hessian of a ridge regression on a design, as `diagonal + gain · d dᵀ`.

    That form follows from the Schur complement of the last feature, and d is the `direction`.
    """

    design: Design
    ridges: Float[Array, " column"]
    diagonal: Float[Array, " column"]
    direction: Float[Array, " column"]
    gain: Array

    @classmethod
    def of(cls, design: Design, ridge: Array, last_scale: Array) -> Self:
        """Prepare for one `ridge` on the weights. The intercept has none."""
        is_last = design.is_last_feature
        is_intercept = np.roll(is_last, 1)
        ridges = ridge * jnp.where(is_intercept, 0, divide(1, design.scales(last_scale) ** 2))
        diagonal = divide(1, jnp.where(is_last, 0, design.curvature + ridges))
        direction = jnp.where(is_last, 1, -design.coupling * diagonal)
        # The margin keeps the complement positive when the last feature is in the others' span.
        with_margin = jnp.where(is_last, 1 + 64 * epsilon(ridge), direction)
        complement = jnp.sum(with_margin * design.coupling)
        gain = last_scale**2 / (ridge + last_scale**2 * complement)
        return cls(design, ridges, diagonal, direction, gain)

    def correction(self, residual: Float[Array, " sample"], penalised: Array) -> Array:
        """Return the step to the best coefficients, of which the ridge now sees `penalised`."""
        descent = dot(self.design.weight * residual, self.design.columns) - self.ridges * penalised
        along = self.gain * jnp.sum(self.direction * descent)
        return self.diagonal * descent + along * self.direction


def factorise(features: Array, weight: Array) -> tuple[Design, Array]:
    """Return the design of some weighted rows, and their features centred as it has them."""
    preconditioner = _precondition(features, weight)
    weight = weight * preconditioner
    features, _ = less_mean(features, weight)
    others, strength = features[:, :-1], root(weight)[:, None]
    if others.shape[1] > others.shape[0]:
        span, rotation, others = _wide_axes(others, strength)
    else:
        span, (rotation, others) = None, _axes(others, strength)
    columns = jnp.concatenate([others, features[:, -1:], jnp.ones_like(strength)], axis=1)
    gram = dot(columns.T * weight[None], columns)
    curvature, coupling = _safe_diagonal(gram), gram[-2]
    design = Design(columns, columns.T, preconditioner, weight, span, rotation, curvature, coupling)
    return design, features


def _precondition(features: Array, weight: Array) -> Array:
    """Return a preconditioner for the rows, which weights outliers less.

    Those would otherwise hold ADMM's steps back. It changes no solution. The last feature counts
    apart from the others, as its scale is not known.
    """
    used = jnp.sign(weight)  # one heavy row must not make all others seem far out

    def over_mean(squares: Array) -> Array:
        return used.sum() * divide(squares, jnp.sum(used * squares))

    farness = over_mean(square_norm(features[:, :-1])) + over_mean(features[:, -1] ** 2) / 2
    return 2 / (0.3 + jnp.minimum(farness, 20))


def _safe_diagonal(gram: Array) -> Array:
    """Return the Gram matrix's diagonal, raised along the axes that rounding has left correlated.

    It dominates their part of the matrix (by Gershgorin's theorem), which keeps the steps safe
    however bad the scaling is.
    """
    row, column = jnp.indices(gram.shape)
    squares = jnp.diagonal(gram)
    length = jnp.sqrt(squares + epsilon(gram) * squares[:-2].max(initial=0))
    counts = (row == column) | (jnp.maximum(row, column) < len(gram) - 2)
    return length * jnp.where(counts, divide(jnp.abs(gram), length[None]), 0).sum(axis=1)


def _axes(features: Array, strength: Array) -> tuple[Array, Array]:
    """Return the principal axes, weakest first, and the samples' coordinates along them."""
    scaled = strength * features
    _, rotation = eigh(dot(scaled.T, scaled))
    return rotation, dot(features, rotation)


def _wide_axes(features: Array, strength: Array) -> tuple[Array, Array, Array]:
    """Return a wide design's span and rotation, and the samples' coordinates.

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
