"""One factorisation of a training set, shared by every ridge weight and every solver step."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from repjax.solvers.linalg import divide, dot, eigh, epsilon, qr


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
        return dot(weights * self.gains(rho), self.features.T)

    def pull(self, dual: Array, rho: Array) -> Array:
        """The transpose of `apply`."""
        return dot(dual, self.features) * self.gains(rho)


class Design(NamedTuple):
    """The samples in a basis where all features but the last are uncorrelated.

    The basis has at most as many vectors as there are samples, so steps run on the smaller side.
    It is the product `span @ rotation`, where `span` is None unless features outnumber samples.
    """

    samples: Samples
    span: Float[Array, "feature basis"] | None
    rotation: Float[Array, "basis basis"]
    curvature: Float[Array, " basis"]  # the diagonal of the Gram matrix
    coupling: Float[Array, " basis+1"]  # its last row

    def to_features(self, weights: Array) -> Array:
        """Weights in this basis, as weights of the given features."""
        turned = dot(weights[:-1], self.rotation.T)
        return jnp.append(turned if self.span is None else dot(turned, self.span.T), weights[-1])

    def from_features(self, weights: Array) -> Array:
        """The transpose of `to_features`."""
        spanned = weights[:-1] if self.span is None else dot(weights[:-1], self.span)
        return jnp.append(dot(spanned, self.rotation), weights[-1])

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
    span, features = None, samples.features[:, :-1]
    if features.shape[1] > features.shape[0]:
        span, triangle = qr(features.T)
        features = triangle.T
    values, rotation = eigh(dot(features.T, features))
    features = jnp.concatenate([dot(features, rotation), samples.features[:, -1:]], axis=1)
    # Rounding leaves the weakest axes correlated. A diagonal that dominates the true Gram matrix
    # (by Gershgorin's theorem) keeps the solvers' steps safe however bad the scaling is.
    gram = dot(features.T, features)
    length = jnp.sqrt(jnp.diagonal(gram)[:-1] + epsilon(gram) * values[-1])
    curvature = length * dot(jnp.abs(gram[:-1, :-1]), divide(1, length))
    return Design(Samples(features, samples.y), span, rotation, curvature, gram[-1])
