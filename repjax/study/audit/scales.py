"""Bring genes to scales on which samples can be compared. Arrays are `[patient, visit, gene]`."""

import numpy as np

_SKEW = 4  # from the median to the 95th percentile of raw values, at least
_LIMIT = 4.0  # standard deviations, past which a value says no more
_HUGE = 1e15  # so that float32 still holds a sum of squares


def log_like(x: np.ndarray) -> np.ndarray:
    """Return the values in float32, and nearly as logarithms if they are raw.

    The transform is arcsinh, which unlike a logarithm takes any value.
    """
    x = x.clip(-_HUGE, _HUGE).astype(np.float32, order="C")
    unit = raw_unit(x)
    return np.arcsinh(x / unit) if unit else x


def raw_unit(x: np.ndarray) -> float:
    """Return a small value among raw counts or intensities, or 0 if values are not so skewed."""
    few = x.flat[:: x.size // 20_000 | 1]
    positive = np.sort(few[few > 0])
    if not positive.size or np.sum(few < 0) > 0.1 * positive.size:
        return 0
    low, middle, high = positive[(np.array([0.1, 0.5, 0.95]) * len(positive)).astype(int)]
    return float(low) if high > _SKEW * middle else 0


def quantiles(values: np.ndarray, *shares: float) -> np.ndarray:
    """Return quantiles of the known values along the first axis, as `[share, ...]`.

    Each is the nearest value, with no interpolation. This is many times as fast as
    `np.nanquantile`.
    """
    ordered = np.sort(np.ascontiguousarray(np.moveaxis(values, 0, -1)))  # NaN goes last
    last = np.maximum(np.sum(~np.isnan(values), axis=0) - 1, 0)
    places = np.rint(last[..., None] * np.array(shares)).astype(int)
    return np.moveaxis(np.take_along_axis(ordered, places, axis=-1), -1, 0)


def standardised(x: np.ndarray, sound: np.ndarray) -> np.ndarray:
    """Return z-scores by the `sound` samples' means and deviations, clipped, and 0 in a gap."""
    z = x - np.fmin.reduce(x[sound], initial=np.inf)  # so that a constant is exactly 0
    seen = np.isfinite(z)
    z[~seen] = 0
    weight = sound.ravel().astype(z.dtype)
    rows = z.reshape(len(weight), -1)
    count = np.maximum(seen[sound].sum(axis=0), 1).astype(z.dtype)
    z -= weight @ rows / count
    z *= seen
    deviation = np.sqrt(weight @ rows**2 / count)
    z /= np.where(deviation > 0, deviation, np.inf)
    return z.clip(-_LIMIT, _LIMIT, out=z)


def centred_by_visit(z: np.ndarray, sound: np.ndarray) -> np.ndarray:
    """Subtract each visit's mean over the `sound` samples. `z` is 0 in others, and stays so."""
    count = np.maximum(sound.sum(axis=0), 1).astype(z.dtype)
    return (z - z.sum(axis=0) / count[:, None]) * sound[..., None]


def principal_axes(rows: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the strongest axes `[gene, component]` of centred `rows`, and each one's deviation.

    A few steps of subspace iteration need no matrix of genes by genes, or of samples by samples.
    """
    shape = rows.shape[1], min(count, *rows.shape)
    axes = np.random.default_rng(0).standard_normal(shape, rows.dtype)
    for _ in range(3):
        axes = np.linalg.qr(rows.T @ (rows @ axes)).Q
    _, sizes, rotation = np.linalg.svd(rows @ axes, full_matrices=False)
    return axes @ rotation.T, sizes / np.sqrt(max(len(rows), 1), dtype=rows.dtype)


def with_axes_shrunk(points: np.ndarray, axes: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Shrink `points` along each principal axis to the size of the last one.

    No axis then outweighs the rest.
    """
    excess = 1 - sizes[-1] / np.maximum(sizes, 1e-9)
    return points - (points @ axes * excess) @ axes.T
