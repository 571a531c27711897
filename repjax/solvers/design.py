"""One factorisation of a training set, shared by every ridge weight and every solver step."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from repjax.solvers.linalg import against_rows, divide, dot, eigh, epsilon, qr

# An eigenvalue this many times its rounding error is accurate enough to solve with.
_RESOLVED = 1000


class Samples(NamedTuple):
    """A centred training set. A row whose `y` is 0 is all zero and has no influence.

    Each problem multiplies the last feature by its own `rho`, and so needs no copy of the data.
    """

    features: Float[Array, "sample feature"]
    y: Float[Array, " sample"]

    @property
    def one_class(self) -> Array:
        """Whether a class is absent."""
        return (self.y >= 0).all() | (self.y <= 0).all()

    def gains(self, rho: Array) -> Array:
        """What multiplies each feature."""
        count = self.features.shape[1]
        return jnp.where(jnp.arange(count) == count - 1, rho, 1)

    def apply(self, weights: Array, rho: Array) -> Array:
        """Every sample's output, without an intercept."""
        return dot(self.features, weights * self.gains(rho))

    def pull(self, dual: Array, rho: Array) -> Array:
        """The transpose of `apply`."""
        return dot(dual, self.features) * self.gains(rho)


class Design(NamedTuple):
    """The samples in a basis where all features but the last are uncorrelated.

    The basis has at most as many vectors as there are samples, so steps run on the smaller side.
    It is the product `span.T @ rotation`, where `span` is None unless features outnumber samples.
    """

    samples: Samples
    span: Float[Array, "basis feature"] | None
    rotation: Float[Array, "basis basis"]
    curvature: Float[Array, " basis"]  # the diagonal of the Gram matrix
    coupling: Float[Array, " basis+1"]  # its last row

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

    def ridge_solver(self, ridge: Array, rho: Array) -> Callable[[Array], Array]:
        """Multiplication by the inverse of (Gram matrix + ridge I).

        By the last feature's Schur complement, that inverse is a diagonal plus one outer product.
        """
        inverse = 1 / (self.curvature + ridge)
        direction = jnp.append(-rho * self.coupling[:-1] * inverse, 1)
        # The margin keeps the complement positive when the last feature is in the others' span.
        own = rho * self.coupling[-1] * (1 + 64 * epsilon(ridge))
        complement = ridge + rho * (own + dot(direction[:-1], self.coupling[:-1]))
        diagonal, scaled = jnp.append(inverse, 0), direction / complement
        return lambda slope: diagonal * slope + scaled * jnp.sum(direction * slope)


def centre(features: Array, y: Array) -> tuple[Samples, Array]:
    """Centre over the labelled rows and blank the others; also return the mean."""
    labelled = (y != 0)[:, None]
    mean = jnp.zeros_like(features[0])
    for _ in range(2):  # the second pass removes what a large offset rounded away in the first
        rest = divide(jnp.where(labelled, features, 0).sum(0), jnp.abs(y).sum())
        features, mean = features - rest[None], mean + rest
    return Samples(jnp.where(labelled, features, 0), y), mean


def factorise(samples: Samples) -> Design:
    """Rotate all features but the last to their principal axes."""
    features = samples.features[:, :-1]
    if features.shape[1] > features.shape[0]:
        span, rotation, features = _wide_axes(features, jnp.abs(samples.y).sum() - 1)
    else:
        span, (rotation, features) = None, _axes(features)
    features = jnp.concatenate([features, samples.features[:, -1:]], axis=1)
    # Rounding leaves the weakest axes correlated. A diagonal that dominates the true Gram matrix
    # (by Gershgorin's theorem) keeps the solvers' steps safe however bad the scaling is.
    gram = dot(features.T, features)
    squares = jnp.diagonal(gram)[:-1]
    length = jnp.sqrt(squares + epsilon(gram) * squares[-1])
    curvature = length * dot(jnp.abs(gram[:-1, :-1]), divide(1, length))
    return Design(Samples(features, samples.y), span, rotation, curvature, gram[-1])


def _axes(features: Array) -> tuple[Array, Array]:
    """The principal axes, weakest first, and the samples' coordinates along them."""
    _, rotation = eigh(dot(features.T, features))
    return rotation, dot(features, rotation)


def _wide_axes(features: Array, full_rank: Array) -> tuple[Array, Array, Array]:
    """A `Design`'s span and rotation, and the coordinates, from the samples' Gram matrix.

    That matrix squares the condition number. If it loses an axis, a slower QR is used instead.
    """
    values, vectors = eigh(dot(features, features.T))
    resolved = values > _RESOLVED * epsilon(values) * values[-1]

    def from_gram() -> tuple[Array, Array, Array]:
        lengths = jnp.sqrt(jnp.where(resolved, values, 0))[None]
        return features, divide(vectors, lengths), vectors * lengths

    def from_qr() -> tuple[Array, Array, Array]:
        span, triangle = qr(features.T)
        return span.T, *_axes(triangle.T)

    return lax.cond(resolved.sum(dtype=values.dtype) >= full_rank, from_gram, from_qr)
