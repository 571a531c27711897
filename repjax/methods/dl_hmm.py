"""The discriminative loop HMM of Lin, Kaminski and Bar-Joseph (2008), in log space throughout."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from repjax.methods.base import Cell, Needs, Patients, Rival, Scores
from repjax.solvers.arithmetic import divide, dot, dot_rows
from repjax.solvers.loop import scan
from repjax.solvers.svm.losses import CrossEntropy
from repjax.solvers.svm.problem import centre

STATES = 4
_BAUM_WELCH_STEPS = _REFINEMENT_STEPS = 20
_LOG_ZERO = -1e30  # log 0, but with finite gradients

State = TypeVar("State")


class HMM(NamedTuple):
    """A left-to-right chain from state 0: each state loops or passes to the next."""

    stay: Float[Array, " state"]  # the log odds of looping; the last state always loops
    mean: Float[Array, "state gene"]
    log_variance: Float[Array, "state gene"]


class Moments:
    """Each sample's values beside their squares, in which a Gaussian's log density is linear."""

    def __init__(self, z: Float[Array, "patient visit gene"]) -> None:
        rows = z.reshape(-1, z.shape[-1])
        self.series = z.shape[:2]  # the numbers of patients and of visits
        self.matrix = jnp.concatenate([rows, rows * rows], axis=1)

    def weighed(self, slopes: Float[Array, "state moment"]) -> Float[Array, "patient visit state"]:
        """Return each sample's weighted sum of its moments, under each state's `slopes`."""
        return dot_rows(slopes, self.matrix).T.reshape(*self.series, -1)

    def summed(self, shares: Float[Array, "patient visit state"]) -> Float[Array, "state moment"]:
        """Return each state's sum of the moments, in which a sample counts by its `shares`."""
        return dot(shares.reshape(-1, shares.shape[-1]).T, self.matrix)


class LoopHMM(Rival):
    """One HMM per class. A visit's score is the log odds given the series up to it."""

    pair: HMM  # with a leading axis for good and poor
    prior_odds: Float[Array, ""]
    mean: Float[Array, " gene"]
    spread: Float[Array, " gene"]

    log_odds = True
    default_needs = Needs(forecast=False)

    @classmethod
    def train(cls, patients: Patients, cell: Cell) -> Self:
        """Fit each class's HMM by Baum-Welch, then refine the pair to tell the classes apart."""
        z, y = patients.z, patients.clinical.y
        present = jnp.broadcast_to(y.any(axis=1, keepdims=True), y.shape).astype(y.dtype)
        rows, mean = centre(z.reshape(y.size, -1), present.ravel())
        spread = jnp.sqrt(divide(jnp.sum(rows**2, axis=0), present.sum()))
        moments = Moments(divide(rows, spread[None]).reshape(z.shape))

        # A patient whose response changes belongs to each class by its share of their visits.
        counts = jnp.stack([y > 0, y < 0]).sum(-1, dtype=y.dtype)
        pair = jax.vmap(partial(_baum_welch, moments))(divide(counts, counts.sum(0, keepdims=True)))
        prior_odds = jnp.log(counts[0].sum() + 1) - jnp.log(counts[1].sum() + 1)
        return cls(_discriminate(pair, prior_odds, moments, y), prior_odds, mean, spread)

    def classify(self, z: Array) -> Scores:
        standard = divide(z - self.mean[None, None], self.spread[None, None])
        return _log_ratio(self.pair, Moments(standard)) + self.prior_odds


def log_likelihood(hmm: HMM, moments: Moments) -> Scores:
    """Return the log likelihood of each patient's series up to each visit."""
    return _forward(_log_emissions(hmm, moments), _log_transitions(hmm))


def baum_welch_step(hmm: HMM, moments: Moments, member: Array, prior: Array | float) -> HMM:
    """Return the HMM after one EM step, in which each patient counts by `member[patient]`.

    `prior` pseudo-samples of N(0, 1) join each state.
    """

    def total(emissions: Array, transitions: Array) -> Array:
        return dot(member, _forward(emissions, transitions)[:, -1])

    # The gradients of the log likelihood are the expected counts.
    posterior, moves = jax.grad(total, (0, 1))(_log_emissions(hmm, moments), _log_transitions(hmm))
    return _maximise(moments, posterior, moves, prior)


def _log_emissions(hmm: HMM, moments: Moments) -> Array:
    """Return each sample's Gaussian log density in each state, as `[patient, visit, state]`."""
    precision = jnp.exp(-hmm.log_variance)
    constant = jnp.sum(hmm.mean**2 * precision + hmm.log_variance + jnp.log(2 * jnp.pi), axis=1)
    slopes = jnp.concatenate([hmm.mean * precision, -precision / 2], axis=1)
    return moments.weighed(slopes) - constant[None, None] / 2


def _log_transitions(hmm: HMM) -> Array:
    """Return `[2, state]`: the log probabilities of looping, and of passing to the next state."""
    return jnp.stack([jax.nn.log_sigmoid(hmm.stay).at[-1].set(0), jax.nn.log_sigmoid(-hmm.stay)])


def _forward(emissions: Array, transitions: Array) -> Array:
    """Run the forward algorithm, and return the log likelihood up to each `[patient, visit]`."""

    def visit(prior: Array, emission: Array) -> tuple[Array, Array]:
        joint = prior + emission
        passed = jnp.pad((joint + transitions[1])[:-1], (1, 0), constant_values=_LOG_ZERO)
        return jnp.logaddexp(joint + transitions[0], passed), jax.nn.logsumexp(joint)

    start = jnp.full_like(transitions[0], _LOG_ZERO).at[0].set(0)
    return jax.vmap(lambda series: scan(visit, start, series)[1])(emissions)


def _log_ratio(pair: HMM, moments: Moments) -> Scores:
    """Return the log likelihood ratio of the good class's HMM to the poor one's, at each visit."""
    good, poor = jax.vmap(log_likelihood, (0, None))(pair, moments)
    return good - poor


def _maximise(moments: Moments, posterior: Array, moves: Array, prior: Array | float) -> HMM:
    """Return the HMM that best fits the expected counts of states and moves: EM's M-step."""
    count = (posterior.sum((0, 1)) + prior)[:, None]
    total, squares = jnp.split(moments.summed(posterior), 2, axis=1)
    mean = divide(total, count)
    variance = divide(squares + prior, count) - mean**2
    return HMM(jnp.log(moves[0] + prior) - jnp.log(moves[1] + prior), mean, jnp.log(variance))


def _baum_welch(moments: Moments, member: Array) -> HMM:
    """Fit one class's HMM by EM, starting with the visits divided evenly among the states."""
    visits, dtype = moments.series[1], member.dtype
    states = max(min(STATES, visits - 1), 1)
    even = jax.nn.one_hot(jnp.arange(visits) * states // visits, states, dtype=dtype)
    first = _maximise(moments, member[:, None, None] * even[None], jnp.zeros((2, states), dtype), 1)

    def step(hmm: HMM) -> tuple[HMM, Array]:
        new = baum_welch_step(hmm, moments, member, 1.0)
        return new, jnp.all(new.mean == hmm.mean) & jnp.all(new.stay == hmm.stay)

    return _repeat(step, first, _BAUM_WELCH_STEPS)


def _repeat(step: Callable[[State], tuple[State, Array]], state: State, times: int) -> State:
    """Apply `step` so many `times`, or until it says that no further step would change anything.

    Thousands of genes make every posterior exactly 0 or 1, and then that is soon.
    """

    def advance(carry: tuple[Array, State, Array]) -> tuple[Array, State, Array]:
        count, current, _ = carry
        return count + 1, *step(current)

    def is_running(carry: tuple[Array, State, Array]) -> Array:
        count, _, is_settled = carry
        return (count < times) & ~is_settled

    start = jnp.int32(0), state, jnp.bool_(False)
    return lax.while_loop(is_running, advance, start)[1]


def _discriminate(pair: HMM, prior_odds: Array, moments: Moments, y: Array) -> HMM:
    """Refine both HMMs by Adam's steps on the likelihood of the responses, given the genes."""
    import optax  # slow to import, and needed only while this is traced

    optimiser = optax.adam(0.01)

    def loss(pair: HMM) -> Array:
        return CrossEntropy(y, jnp.abs(y)).value(_log_ratio(pair, moments) + prior_odds)

    def step(carry: tuple[HMM, optax.OptState]) -> tuple[tuple[HMM, optax.OptState], Array]:
        pair, state = carry
        value, pull_back = jax.vjp(loss, pair)
        flat = jax.tree.map(jnp.zeros_like, pair)  # where every sample is beyond all doubt
        slope = lax.cond(value == 0, lambda: flat, lambda: pull_back(jnp.ones_like(value))[0])
        update, state = optimiser.update(slope, state)
        return (optax.apply_updates(pair, update), state), ~update.mean.any()

    with jax.numpy_dtype_promotion("standard"):  # optax raises floats to an integer's power
        return _repeat(step, (pair, optimiser.init(pair)), _REFINEMENT_STEPS)[0]
