"""Kernels for gains that are sums of bursts, each a row of Gaussian bumps after its onset.

Bump `m` of burst `r` adds `masses[r, m] * Normal(t; onsets[r] + centres[m], widths[m])` to the gain
of part `parts[r]` in frame `t`. Times are in frames. With widths of 1 or more, a bump's values over
all whole `t` sum to 1 within 1e-8, wherever its centre lies.

The rows of the gains may hold several layers, one after another, each with all the frames. Bump
`m` lies in layer `layers[m]`.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy import ndarray as Array
from numpy.random import Generator

from amtzoo.inference.compile.op import helper, kernel

REACH = 6.0  # widths on each side of its centre at which a bump is cut off
ROOT_TWO_PI = 2.5066282746310002


def _break_sticks(totals: Array, sticks: Array, lengths: Array) -> Array:
    taken = np.pad(sticks, [(0, 0), (0, 1)])
    taken[np.arange(taken.shape[1]) >= lengths[:, None] - 1] = 1.0
    left = np.cumprod(np.pad(1 - taken[:, :-1], [(0, 0), (1, 0)], constant_values=1.0), axis=1)
    return totals[:, None] * taken * left


@kernel(pt.dmatrix, twin=_break_sticks)
def break_sticks(totals: Array, sticks: Array, lengths: Array) -> Array:
    """Each total in `lengths` pieces: a stick takes its share of what is left, the last all."""
    masses = np.zeros((len(totals), sticks.shape[1] + 1))
    for r in range(len(totals)):
        left = totals[r]
        for m in range(lengths[r] - 1):
            masses[r, m] = left * sticks[r, m]
            left *= 1 - sticks[r, m]
        masses[r, lengths[r] - 1] = left
    return masses


def _bumps(
    masses: Array, onsets: Array, centres: Array, widths: Array, layers: Array, rows: int
) -> Iterator[tuple[int, Array, Array, Array, Array]]:
    """For each `m`: the bursts that have this bump, and bursts x span of its frames, its rows (-1
    beyond the ends) and its values."""
    span = rows // (layers.max() + 1)
    for m, width in enumerate(widths):
        bursts = np.flatnonzero(masses[:, m] > 0)
        middle = onsets[bursts, None] + centres[m]
        frames = np.ceil(middle - REACH * width) + np.arange(int(2 * REACH * width) + 1)
        distance = (frames - middle) / width
        values = (distance <= REACH) * np.exp(-(distance**2) / 2) / (ROOT_TWO_PI * width)
        own_rows = np.where((frames >= 0) & (frames < span), frames + layers[m] * span, -1)
        yield m, bursts, frames, own_rows.astype(int), masses[bursts, m, None] * values


@helper
def _bump(mass: float, middle: float, width: float, values: Array) -> tuple[int, int]:
    """Fill `values` from the bump's first frame on. Returns that frame and the stop."""
    first, stop = int(np.ceil(middle - REACH * width)), int(np.floor(middle + REACH * width)) + 1
    # The ratio of neighbouring values is geometric, which saves an exponential a frame.
    gap, curve = first - middle, 1 / width**2
    value = mass * np.exp(-curve * gap**2 / 2) / (ROOT_TWO_PI * width)
    ratio, change = np.exp(-curve * (gap + 0.5)), np.exp(-curve)
    for i in range(stop - first):
        values[i] = value
        value *= ratio
        ratio *= change
    return first, stop


def _burst_gains(
    masses: Array,
    onsets: Array,
    parts: Array,
    centres: Array,
    widths: Array,
    layers: Array,
    shape: Array,
) -> Array:
    gains = np.zeros(shape[0] * shape[1])
    for _, bursts, _, rows, values in _bumps(masses, onsets, centres, widths, layers, shape[0]):
        inside, cells = rows >= 0, rows * shape[1] + parts[bursts, None]
        gains += np.bincount(cells[inside], values[inside], len(gains))
    return gains.reshape(shape)


@kernel(pt.dmatrix, twin=_burst_gains)
def burst_gains(
    masses: Array,
    onsets: Array,
    parts: Array,
    centres: Array,
    widths: Array,
    layers: Array,
    shape: Array,
) -> Array:
    """The sum of all bumps, as rows x parts of this `shape`."""
    gains, values = np.zeros((shape[1], shape[0])), np.empty(int(2 * REACH * widths.max()) + 2)
    span = shape[0] // (layers.max() + 1)
    for r in range(len(masses)):
        for m in range(len(widths)):
            if masses[r, m] > 0:
                first, stop = _bump(masses[r, m], onsets[r] + centres[m], widths[m], values)
                begin, layer = max(first, 0), gains[parts[r], layers[m] * span :][:span]
                row, own = layer[begin : max(stop, 0)], values[begin - first :]
                for i in range(len(row)):
                    row[i] += own[i]
    return np.ascontiguousarray(gains.T)


def _share_bursts(
    masses: Array,
    onsets: Array,
    parts: Array,
    centres: Array,
    widths: Array,
    layers: Array,
    ratios: Array,
    beyond: Array,
) -> tuple[Array, Array]:
    counts, lags = np.zeros((2, *masses.shape))
    bumps = _bumps(masses, onsets, centres, widths, layers, len(ratios))
    for m, bursts, frames, rows, values in bumps:
        part = parts[bursts, None]
        shares = values * np.where(rows >= 0, ratios[rows, part], beyond[part])
        counts[bursts, m], lags[bursts, m] = shares.sum(1), (shares * (frames - centres[m])).sum(1)
    return counts, lags


@kernel(pt.dmatrix, pt.dmatrix, twin=_share_bursts)
def share_bursts(
    masses: Array,
    onsets: Array,
    parts: Array,
    centres: Array,
    widths: Array,
    layers: Array,
    ratios: Array,
    beyond: Array,
) -> tuple[Array, Array]:
    """Each bump's expected counts, and the sum of `t - centre` over them.

    A unit of gain earns `ratios` counts (rows x parts), and `beyond` outside the frames.
    """
    counts, lags = np.zeros(masses.shape), np.zeros(masses.shape)
    rows, values = np.ascontiguousarray(ratios.T), np.empty(int(2 * REACH * widths.max()) + 2)
    span = len(ratios) // (layers.max() + 1)
    for r in range(len(masses)):
        for m in range(len(widths)):
            if masses[r, m] > 0:
                row, outside = rows[parts[r], layers[m] * span :], beyond[parts[r]]
                first, stop = _bump(masses[r, m], onsets[r] + centres[m], widths[m], values)
                total, moment = 0.0, 0.0
                for t in range(first, stop):
                    share = values[t - first] * (row[t] if 0 <= t < span else outside)
                    total += share
                    moment += share * t
                counts[r, m], lags[r, m] = total, moment - total * centres[m]
    return counts, lags


def _allocate_bursts(
    rng: Generator,
    masses: Array,
    onsets: Array,
    parts: Array,
    centres: Array,
    widths: Array,
    layers: Array,
    gains: Array,
    by_frame: Array,
    beyond: Array,
) -> tuple[Any, ...]:
    counts, lags = np.zeros((2, *masses.shape))
    left, rest = by_frame.astype(int), gains.copy()
    for m, *bump in _bumps(masses, onsets, centres, widths, layers, len(gains)):
        for r, times, rows, rates in zip(*bump, strict=True):
            inside = rows >= 0
            cells, own = (rows[inside], parts[r]), rates[inside]
            shares = rng.poisson(rates * ~inside * beyond[parts[r]])
            shares[inside] = rng.binomial(left[cells], own / np.maximum(rest[cells], own + 1e-300))
            left[cells] -= shares[inside]
            rest[cells] -= own
            counts[r, m], lags[r, m] = shares.sum(), shares @ (times - centres[m])
    return rng, counts, lags


@kernel(pt.dmatrix, pt.dmatrix, twin=_allocate_bursts, random=True)
def allocate_bursts(
    rng: Generator,
    masses: Array,
    onsets: Array,
    parts: Array,
    centres: Array,
    widths: Array,
    layers: Array,
    gains: Array,
    by_frame: Array,
    beyond: Array,
) -> tuple[Any, ...]:
    """`share_bursts` as a draw: split `by_frame` among the bumps, and draw the counts beyond.

    A cell's counts are uniform points on a line as long as its gain. Bumps take stretches of the
    line in turn, and the points are drawn in order, each when the one before has been passed.
    """
    counts, lags = np.zeros(masses.shape), np.zeros(masses.shape)
    values = np.empty(int(2 * REACH * widths.max()) + 2)
    left, after = by_frame.T.copy(), gains.T.copy()  # points to come, and the line after the next
    gap = np.full(left.shape, np.inf)  # to the next point
    for k in range(left.shape[0]):
        for t in range(left.shape[1]):
            if left[k, t] > 0:
                gap[k, t] = after[k, t] * (1 - np.exp(-rng.standard_exponential() / left[k, t]))
                after[k, t] -= gap[k, t]
    span = len(gains) // (layers.max() + 1)
    for r in range(len(masses)):
        k = parts[r]
        for m in range(len(widths)):
            if masses[r, m] <= 0:
                continue
            first, stop = _bump(masses[r, m], onsets[r] + centres[m], widths[m], values)
            total, moment = 0, 0
            for frame in range(first, stop):
                share, t = 0, layers[m] * span + frame
                if 0 <= frame < span:
                    gap[k, t] -= values[frame - first]
                    while gap[k, t] < 0:
                        share += 1
                        left[k, t] -= 1
                        if left[k, t] == 0:
                            gap[k, t] = np.inf
                            break
                        step = after[k, t] * (1 - np.exp(-rng.standard_exponential() / left[k, t]))
                        gap[k, t] += step
                        after[k, t] -= step
                else:
                    share = rng.poisson(values[frame - first] * beyond[k])
                total += share
                moment += share * frame
            counts[r, m], lags[r, m] = total, moment - total * centres[m]
    return rng, counts, lags
