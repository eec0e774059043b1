"""The generalised inverse Gaussian, with density proportional to `x^(p-1) exp(-a x - b / x)`.

It is the conditional, and the factor (29), of the nonharmonic component. The paper's a and b are
twice ours.

The Bessel functions in its moments (30) overflow at the orders that counts give. The kernels work
on `y = log(x / mode)` instead, whose log density `p y - A (e^y - 1) - B (e^-y - 1)` is concave and
is 0 at its peak, `y = 0`. `a` and `b` must be positive.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy import ndarray as Array
from numpy.random import Generator

from amtzoo.inference.compile.op import helper, kernel

NEGLIGIBLE = -32.0  # log of an integrand, relative to its peak
WIDEST_STEP = 0.25  # of the trapezoid rule, whose error is then below 1e-12


def _plain_mode(p: Any, a: Any, b: Any) -> Any:
    """Where the density of `log x` peaks, by whichever form of the root does not cancel."""
    large = np.abs(p) + np.sqrt(p * p + 4 * a * b)
    return (p >= 0) * large / (2 * a) + (p < 0) * 2 * b / large


_mode = helper(_plain_mode)


def _grid(p: Array, a: Array, b: Array) -> tuple[Array, Array, Array]:
    """For each distribution: its mode, values of `y` that span it, and the log density there."""
    mode = _plain_mode(p, a, b)
    p, up, down = p[:, None], (a * mode)[:, None], (b / mode)[:, None]

    def log_density(y: Array) -> Array:
        return p * y - up * np.expm1(y) - down * np.expm1(-y)

    ends = np.minimum((up + down) ** -0.5, 1.0) * np.array([-1.0, 1.0])
    while (short := log_density(ends) + np.abs(ends) > NEGLIGIBLE).any():
        ends[short] *= 1.3
    y = np.linspace(ends[:, 0], ends[:, 1], 1024, axis=1)
    return mode, y, log_density(y)


def _gig_moments(p: Array, a: Array, b: Array) -> Array:
    mode, y, log_density = _grid(p, a, b)
    weights = np.exp(log_density)
    total = weights.sum(1)
    rise, fall, mean, level = (
        (weights * x).sum(1) / total for x in (np.exp(y), np.exp(-y), y, log_density)
    )
    log = np.log(mode) + mean
    entropy = np.log(total * (y[:, 1] - y[:, 0])) - level + log
    return np.stack([mode * rise, fall / mode, log, entropy])


@kernel(pt.dmatrix, twin=_gig_moments)
def gig_moments(p: Array, a: Array, b: Array) -> Array:
    """The expectations (30) by quadrature, for vectors of parameters.

    Returns four rows: the means of `x`, `1 / x` and `log x`, and the entropy.
    """
    out = np.empty((4, len(p)))
    for i in range(len(p)):
        mode = _mode(p[i], a[i], b[i])
        up, down = a[i] * mode, b[i] / mode
        step = min(0.6 / np.sqrt(up + down), WIDEST_STEP)
        total, rise, fall, mean, level = 1.0, 1.0, 1.0, 0.0, 0.0
        for stride in (-step, step):
            y, grown, factor, log_density = 0.0, 1.0, np.exp(stride), 0.0
            while log_density + abs(y) > NEGLIGIBLE:
                y, grown = y + stride, grown * factor
                log_density = p[i] * y - up * (grown - 1) - down * (1 / grown - 1)
                weight = np.exp(log_density)
                total, rise, fall = total + weight, rise + weight * grown, fall + weight / grown
                mean, level = mean + weight * y, level + weight * log_density
        log = np.log(mode) + mean / total
        out[0, i], out[1, i], out[2, i] = mode * rise / total, fall / (total * mode), log
        out[3, i] = np.log(total * step) - level / total + log
    return out


def _draw_gig(rng: Generator, p: Array, a: Array, b: Array) -> tuple[Any, ...]:
    """By the inverse of the distribution function on a fine grid."""
    mode, y, log_density = _grid(p, a, b)
    cumulative = np.exp(log_density).cumsum(1)
    cell = (cumulative < rng.random((len(p), 1)) * cumulative[:, -1:]).sum(1)
    return rng, mode * np.exp(y[:, 0] + (cell + rng.random(len(p)) - 0.5) * (y[:, 1] - y[:, 0]))


@helper
def _shoulder(p: float, up: float, down: float) -> tuple[float, float]:
    """Where a tangent on the right of the peak crosses the peak's height, and its decay length."""
    y, height = min(1 / np.sqrt(up + down), 1.0), 0.0
    while height > -0.5:
        y += min(y / 2, 1.0)
        height = p * y - up * np.expm1(y) - down * np.expm1(-y)
    length = 1 / (up * np.exp(y) - down * np.exp(-y) - p)
    return y + height * length, length


@helper
def _draw_one(rng: Generator, p: float, a: float, b: float) -> float:
    """By rejection under a flat top between two tangents (after Devroye 2014)."""
    mode = _mode(p, a, b)
    up, down = a * mode, b / mode
    if not (0 < up < np.inf and 0 < down < np.inf):
        raise ValueError("a generalised inverse Gaussian needs positive, finite rates")
    right, right_tail = _shoulder(p, up, down)
    left, left_tail = _shoulder(-p, down, up)
    while True:
        y = rng.random() * (left_tail + left + right + right_tail) - left - left_tail
        drop = 0.0
        if not -left <= y <= right:
            drop = rng.standard_exponential()
            y = right + drop * right_tail if y > 0 else -left - drop * left_tail
        log_density = p * y - up * np.expm1(y) - down * np.expm1(-y)
        if log_density + drop > -rng.standard_exponential():
            return mode * np.exp(y)


@kernel(pt.dvector, twin=_draw_gig, random=True)
def draw_gig(rng: Generator, p: Array, a: Array, b: Array) -> tuple[Any, ...]:
    """An exact draw for each entry of the vectors of parameters."""
    out = np.empty(len(p))
    for i in range(len(p)):
        out[i] = _draw_one(rng, p[i], a[i], b[i])
    return rng, out


def _sweep_reciprocal_chain(
    rng: Generator, links: Array, shape: Array, mean: Array, counts: Array, exposure: Array
) -> tuple[Any, ...]:
    links = links.copy()
    even, odd = links[::2], links[1::2]
    odd[:] = rng.standard_gamma(2 * shape, len(odd)) / (shape * (even[:-1] + even[1:]))
    for power in range((len(even) - 1).bit_length() + 1):
        firsts = np.arange(0, len(even), 1 << power)
        lasts = np.append(firsts[1:], len(even)) - 1
        around = np.concatenate([[1 / mean], odd, [0.0]])
        p = shape * (1 + (lasts < len(odd))) - np.add.reduceat(counts, firsts)
        a = shape * (even[firsts] * around[firsts] + even[lasts] * around[lasts + 1])
        _, factors = _draw_gig(rng, p, a, np.add.reduceat(exposure / even, firsts) + 1e-100)
        each = np.repeat(factors, lasts + 1 - firsts)
        even *= each
        each[lasts] = 1.0
        odd /= each[:-1]
    return rng, links


@kernel(pt.dvector, twin=_sweep_reciprocal_chain, random=True)
def sweep_reciprocal_chain(
    rng: Generator, links: Array, shape: Array, mean: Array, counts: Array, exposure: Array
) -> tuple[Any, ...]:
    """A Gibbs sweep of an inverse-gamma chain that carries Poisson counts, held as reciprocals.

    It draws every g from (9), and every H from (39) or U from (42). The rest is ours, because a
    stiff chain hardly moves a link at a time: ranges of 2, 4, ... even links are scaled by c, and
    the odd ones within by 1 / c. Only the ties at a range's two ends change, so c is generalised
    inverse Gaussian too, and drawing it is a Gibbs step on the group of scalings.

    Parameters
    ----------
    links : (2 length - 1,)
        The value of a `GammaChain`.
    shape, mean : scalars
        Its `tie`, which is the paper's α, and its `mean`.
    counts, exposure : (length,)
        For each even link, its counts, and those expected of a unit of its reciprocal.
    """
    links, last, tie = links.copy(), len(links) - 1, shape.item()
    for i in range(1, last, 2):
        links[i] = rng.standard_gamma(2 * tie) / (tie * (links[i - 1] + links[i + 1]))
    stride = 2
    while stride < 2 * len(links) + 2:
        for first in range(0, len(links), stride):
            end = min(first + stride - 2, last)
            p, a, b = tie, links[first] * (links[first - 1] if first else 1 / mean.item()), 1e-100
            if end < last:
                p, a = p + tie, a + links[end] * links[end + 1]
            for i in range(first, end + 1, 2):
                p, b = p - counts[i // 2], b + exposure[i // 2] / links[i]
            factor = _draw_one(rng, p, tie * a, b)
            for i in range(first, end + 1):
                links[i] *= 1 / factor if i % 2 else factor
        stride *= 2
    return rng, links
