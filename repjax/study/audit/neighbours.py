"""Find the points that are nearer to each other than chance allows.

Among points that fill D dimensions, the chance that the nearest neighbour is within a share r of
the distance to the k-th is about k r^D. The farther neighbours tell D, so that this holds for a
handful of genes as for thousands, and in a dense cluster as in empty space.
"""

from typing import NamedTuple

import numpy as np

_NEAR, _FAR = 4, 16  # the ranks of the two neighbours that set the scale
_ALIKE = 0.62  # of the distance to the nearer of those, beyond which a pair is merely alike
_RICH = 6  # values above a sample's lowest
_TIE = 0.002  # the chance of two equal samples that is too small to count
_BLOCK = 2**22  # distances at a time
_ROUNDING = 1e-5  # of a squared length in float32


class Neighbours(NamedTuple):
    """Each point's nearest point of another patient, and the chance of one being so near."""

    nearest: np.ndarray
    chance: np.ndarray


def neighbours(points: np.ndarray, present: np.ndarray) -> Neighbours:
    """Find each point's nearest neighbour among other patients, and the chance of one so near.

    The points are `points[patient, place, gene]`, where `present[patient, place]`. The results, and
    the indices in them, are flat over those two axes.
    """
    patients, places = present.shape
    nearest, chance = np.zeros(present.size, int), np.ones(present.size)
    far = min(_FAR, present.any(axis=1).sum() - 1)
    near = min(_NEAR, max(far // 3, 2))
    if far < 2 * near:
        return Neighbours(nearest, chance)
    # With the patients innermost, each one's nearest point is a minimum over whole rows.
    others = np.ascontiguousarray(points.swapaxes(0, 1)).reshape(present.size, -1)
    lengths = np.einsum("ig,ig->i", others, others)
    floor = _ROUNDING * np.mean(lengths[present.T.ravel()]) + 1e-30
    lengths[~present.T.ravel()] = np.inf

    rows = np.flatnonzero(present)
    squares = np.empty((len(rows), 3))
    for block in np.array_split(np.arange(len(rows)), len(rows) * present.size // _BLOCK + 1):
        each = np.arange(len(block))
        patient, place = np.divmod(rows[block], places)
        own = place * patients + patient
        apart = ((-2 * others[own]) @ others.T + lengths).reshape(len(block), places, patients)
        by_patient = apart.min(axis=1)
        by_patient[each, patient] = np.inf
        other = by_patient.argmin(axis=1)
        nearest[rows[block]] = other * places + apart[each, :, other].argmin(axis=1)
        closest = np.sort(np.partition(by_patient, far - 1, axis=1)[:, :far], axis=1)
        squares[block] = closest[:, [0, near - 1, far - 1]] + lengths[own, None]
    first, scale, wide = np.log(np.maximum(squares, floor)).T / 2

    growth = np.maximum(wide - scale, np.median(wide - scale)) + 1e-6
    dimension = np.minimum(np.log(far / near) / growth, points.shape[2])
    ratio = np.exp(first - scale)
    chance[rows] = np.where(ratio < _ALIKE, np.minimum(near * ratio**dimension, 1), 1)
    chance[rows[squares[:, 0] < floor]] = 0  # however many copies there are to set the scale
    return Neighbours(nearest, chance)


def are_distinctive(rows: np.ndarray) -> np.ndarray:
    """Return whether each of `rows[sample, gene]` is too detailed to recur by chance.

    A sample with only a few taxa could recur.
    """
    above = np.sum(rows > np.fmin.reduce(rows, axis=1)[:, None], axis=1)
    rich = above >= min(_RICH, rows.shape[1] / 2)
    surprise = np.zeros(len(rows))
    needed = np.log(len(rows) ** 2 / _TIE)
    for gene in rows.T:
        if (surprise[rich] > needed).all():
            break
        _, value, ties = np.unique(gene, return_inverse=True, return_counts=True)
        surprise += np.where(np.isnan(gene), 0, np.log(len(rows) / ties[value]))
    return rich & (surprise > needed)
