"""The discriminative loop HMM of Lin, Kaminski and Bar-Joseph (2008), in log space throughout."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax

from repjax.baselines.rival import Rival
from repjax.model.protocols import Scores
from repjax.solvers.design import centre
from repjax.solvers.linalg import divide, dot, einsum
from repjax.solvers.losses import CrossEntropy

STATES = 4
_BAUM_WELCH_STEPS = _REFINEMENT_STEPS = 20
_NEVER = -1e30  # log 0, but with finite gradients


class HMM(NamedTuple):
    """A left-to-right chain from state 0: each state loops or passes to the next."""

    stay: Array  # [state], the log odds of looping; the last state always loops
    mean: Array  # [state, gene]
    log_variance: Array


def _log_emissions(hmm: HMM, z: Array) -> Array:
    precision = jnp.exp(-hmm.log_variance)
    constant = jnp.sum(hmm.mean**2 * precision + hmm.log_variance + jnp.log(2 * jnp.pi), axis=1)
    return dot(z, (hmm.mean * precision).T) - (dot(z * z, precision.T) + constant) / 2


def _log_transitions(hmm: HMM) -> Array:
    return jnp.stack([jax.nn.log_sigmoid(hmm.stay).at[-1].set(0), jax.nn.log_sigmoid(-hmm.stay)])


def _forward(emissions: Array, transitions: Array) -> Array:
    def visit(prior: Array, emission: Array) -> tuple[Array, Array]:
        joint = prior + emission
        passed = jnp.pad((joint + transitions[1])[:-1], (1, 0), constant_values=_NEVER)
        return jnp.logaddexp(joint + transitions[0], passed), jax.nn.logsumexp(joint)

    start = jnp.full_like(transitions[0], _NEVER).at[0].set(0)
    return jax.vmap(lambda series: lax.scan(visit, start, series)[1])(emissions)


def log_likelihood(hmm: HMM, z: Array) -> Array:
    """Of each patient's series up to each visit, `[patient, visit]`."""
    return _forward(_log_emissions(hmm, z), _log_transitions(hmm))


def baum_welch_step(hmm: HMM, z: Array, member: Array, prior: Array | float) -> HMM:
    """One EM step on the `member` patients. `prior` pseudo-samples of N(0, 1) join each state."""

    def total(emissions: Array, transitions: Array) -> Array:
        return dot(member, _forward(emissions, transitions)[:, -1])

    # The gradients of the log likelihood are the expected counts.
    posterior, moves = jax.grad(total, (0, 1))(_log_emissions(hmm, z), _log_transitions(hmm))
    return _maximise(z, posterior, moves, prior)


def _maximise(z: Array, posterior: Array, moves: Array, prior: Array | float) -> HMM:
    count = (posterior.sum((0, 1)) + prior)[:, None]
    mean = divide(einsum("pvs,pvg->sg", posterior, z), count)
    variance = divide(einsum("pvs,pvg->sg", posterior, z * z) + prior, count) - mean**2
    return HMM(jnp.log(moves[0] + prior) - jnp.log(moves[1] + prior), mean, jnp.log(variance))


class LoopHMM(Rival):
    """One HMM per class. A visit's score is the log odds given the series up to it."""

    log_odds = True

    def classify(self, z: Array, y: Array, new_z: Array, *cells: Array) -> Scores:
        present = jnp.broadcast_to(y.any(axis=1, keepdims=True), y.shape).astype(y.dtype)
        (rows, _), mean = centre(z.reshape(y.size, -1), present.ravel())
        spread = jnp.sqrt(divide(jnp.sum(rows**2, axis=0), present.sum()))
        z, new_z = divide(rows.reshape(z.shape), spread), divide(new_z - mean, spread)

        # A patient whose response changes belongs to each class by its share of their visits.
        counts = jnp.stack([y > 0, y < 0]).sum(-1, dtype=y.dtype)
        pair = jax.vmap(partial(_train, z))(divide(counts, counts.sum(0)))
        prior_odds = jnp.log(counts[0].sum() + 1) - jnp.log(counts[1].sum() + 1)

        def log_odds(pair: HMM, z: Array) -> Array:
            good, poor = jax.vmap(log_likelihood, (0, None))(pair, z)
            return good - poor + prior_odds

        optimiser = optax.adam(0.01)

        def refine(_: int, carry: tuple) -> tuple:
            pair, state = carry
            slope = jax.grad(lambda pair: CrossEntropy().total(log_odds(pair, z), y))(pair)
            update, state = optimiser.update(slope, state)
            return optax.apply_updates(pair, update), state

        pair, _ = lax.fori_loop(0, _REFINEMENT_STEPS, refine, (pair, optimiser.init(pair)))
        score = log_odds(pair, new_z)
        return score[None], jnp.isfinite(score).all()[None]


def _train(z: Array, member: Array) -> HMM:
    """Baum-Welch, from the visits divided evenly among the states."""
    visits = z.shape[1]
    states = max(min(STATES, visits - 1), 1)
    even = jax.nn.one_hot(jnp.arange(visits) * states // visits, states, dtype=z.dtype)
    first = _maximise(z, member[:, None, None] * even, jnp.zeros((2, states), z.dtype), 1.0)
    return lax.fori_loop(
        0, _BAUM_WELCH_STEPS, lambda _, hmm: baum_welch_step(hmm, z, member, 1.0), first
    )
