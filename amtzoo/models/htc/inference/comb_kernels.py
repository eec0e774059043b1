"""Kernels for combs: rows of Gaussian teeth that share a location and a width.

Tooth `i` of comb `k` is centred at `location[k] + offsets[k, i] + stretch[i] * width[k]`, in
cells. It is cut off at REACH widths and sums to 1 over the whole grid, of which a comb shows the
cells 0 to `size - 1`. A share `floor` of the comb is spread evenly over those cells.
"""

import math
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy import ndarray as Array
from numpy.random import Generator

from amtzoo.inference.compile.op import helper, kernel

REACH = 3.5
NARROWEST, WIDEST = 0.3, 32.0  # cells: a tooth's shape stops changing beyond these widths
BUFFER = 256  # cells, enough for the widest tooth


def _teeth(location: Array, width: Array, offsets: Array, stretch: Array, size: int) -> Array:
    """Combs x teeth x cells."""
    centre = (location[:, None] + offsets + stretch * width[:, None])[..., None]
    spread = np.clip(width, NARROWEST, WIDEST)[:, None, None]

    def bell(cells: Array) -> Array:
        z = (cells - centre) / spread
        return np.exp(-0.5 * np.minimum(z * z, 99)) * (np.abs(z) <= REACH)

    reach = math.ceil(REACH * spread.max()) + 1
    total = bell(np.floor(centre) + np.arange(-reach, reach + 1)).sum(-1, keepdims=True)
    return bell(np.arange(size)) / total


@helper
def _tooth(centre: float, width: float, size: int, values: Array) -> tuple[int, int, int]:
    """Fill `values`; cell `x` from `first` to `stop` has `values[x - origin]`."""
    width = min(max(width, NARROWEST), WIDEST)
    origin, last = math.ceil(centre - REACH * width), math.floor(centre + REACH * width)
    # A Gaussian's neighbouring values have ratios in geometric progression.
    gap, curve = origin - centre, 1.0 / (width * width)
    value, ratio, change = 1.0, math.exp(-(gap + 0.5) * curve), math.exp(-curve)
    total = 0.0
    for i in range(last - origin + 1):
        values[i] = value
        total += value
        value *= ratio
        ratio *= change
    for i in range(last - origin + 1):
        values[i] /= total
    return origin, max(origin, 0), min(last + 1, size)


@helper
def _comb(
    location: float, width: float, offsets: Array, stretch: Array, weights: Array, floor: float,
    values: Array, out: Array,
) -> None:  # fmt: skip
    out[:] = floor / len(out)
    for i in range(len(weights)):
        centre = location + offsets[i] + stretch[i] * width
        origin, first, stop = _tooth(centre, width, len(out), values)
        weight = (1.0 - floor) * weights[i]
        for x in range(first, stop):
            out[x] += weight * values[x - origin]


def _combs(
    location: Array, width: Array, weights: Array, offsets: Array, stretch: Array, floor: Array,
    cells: Array,
) -> Array:  # fmt: skip
    out = np.empty((len(location), len(cells)))
    for first in range(0, len(out), 64):  # in blocks, which keeps the teeth small
        k = slice(first, first + 64)
        teeth = _teeth(location[k], width[k], offsets[k], stretch, len(cells))
        out[k] = (1 - floor) * np.einsum("ki,kix->kx", weights[k], teeth) + floor / len(cells)
    return out


@kernel(pt.dmatrix, twin=_combs)
def combs(
    location: Array, width: Array, weights: Array, offsets: Array, stretch: Array, floor: Array,
    cells: Array,
) -> Array:  # fmt: skip
    """Each comb's value in each cell. Only the length of `cells` matters."""
    out, values = np.empty((len(location), len(cells))), np.empty(BUFFER)
    for k in range(len(out)):
        _comb(location[k], width[k], offsets[k], stretch, weights[k], floor.item(), values, out[k])
    return out


def _comb_loglik(
    location: Array, width: Array, weights: Array, offsets: Array, stretch: Array, floor: Array,
    counts: Array, exposure: Array,
) -> Array:  # fmt: skip
    shape = _combs(location, width, weights, offsets, stretch, floor, counts[0])
    return (counts * np.log(shape) - exposure * shape).sum(1)


@kernel(pt.dvector, twin=_comb_loglik)
def comb_loglik(
    location: Array, width: Array, weights: Array, offsets: Array, stretch: Array, floor: Array,
    counts: Array, exposure: Array,
) -> Array:  # fmt: skip
    """For each comb, the part of log Poisson(counts | exposure * comb) that depends on it."""
    size = counts.shape[1]
    out, values, shape = np.empty(len(location)), np.empty(BUFFER), np.empty(size)
    least = floor.item() / size
    for k in range(len(out)):
        _comb(location[k], width[k], offsets[k], stretch, weights[k], floor.item(), values, shape)
        total, between = 0.0, 0.0
        for x in range(size):
            total -= exposure[k, x] * shape[x]
        for x in range(size):
            if shape[x] <= least * (1 + 1e-12):
                between += counts[k, x]
            elif counts[k, x] > 0.0:
                total += counts[k, x] * math.log(shape[x])
        out[k] = total + between * math.log(least)
    return out


def _tooth_moments(
    location: Array, width: Array, weights: Array, offsets: Array, stretch: Array, floor: Array,
    counts: Array, seen: Array,
) -> tuple[Array, ...]:  # fmt: skip
    teeth = _teeth(location, width, offsets, stretch, counts.shape[1])
    shape = _combs(location, width, weights, offsets, stretch, floor, counts[0])
    shares = (1 - floor) * weights[..., None] * teeth * (counts / shape)[:, None]
    x = np.arange(counts.shape[1]) - offsets[..., None]
    return shares.sum(2), (shares * x).sum(2), (shares * x * x).sum(2), np.matvec(teeth, seen)


@kernel(pt.dmatrix, pt.dmatrix, pt.dmatrix, pt.dmatrix, twin=_tooth_moments)
def tooth_moments(
    location: Array, width: Array, weights: Array, offsets: Array, stretch: Array, floor: Array,
    counts: Array, seen: Array,
) -> tuple[Array, ...]:  # fmt: skip
    """Share the counts among the teeth in proportion. Returns, for each tooth, the sums of 1, x
    and x² over its share, with x counted from its offset, and how much of it is `seen`."""
    values, shape = np.empty(BUFFER), np.empty(counts.shape[1])
    total, linear = np.zeros(weights.shape), np.zeros(weights.shape)
    square, visible = np.zeros(weights.shape), np.zeros(weights.shape)
    for k in range(len(location)):
        _comb(location[k], width[k], offsets[k], stretch, weights[k], floor.item(), values, shape)
        for i in range(weights.shape[1]):
            centre = location[k] + offsets[k, i] + stretch[i] * width[k]
            origin, first, stop = _tooth(centre, width[k], len(shape), values)
            weight = (1.0 - floor.item()) * weights[k, i]
            for x in range(first, stop):
                share = weight * values[x - origin] * counts[k, x] / shape[x]
                total[k, i] += share
                linear[k, i] += share * (x - offsets[k, i])
                square[k, i] += share * (x - offsets[k, i]) ** 2
                visible[k, i] += values[x - origin] * seen[k, x]
    return total, linear, square, visible


def _tooth_counts(
    rng: Generator, location: Array, width: Array, weights: Array, offsets: Array, stretch: Array,
    floor: Array, counts: Array, seen: Array,
) -> tuple[Any, ...]:  # fmt: skip
    teeth = _teeth(location, width, offsets, stretch, counts.shape[1])
    shape = _combs(location, width, weights, offsets, stretch, floor, counts[0])
    shares = ((1 - floor) * weights[..., None] * teeth / shape[:, None]).transpose(0, 2, 1)
    drawn = rng.multinomial(counts.astype(np.int64), np.pad(shares, [(0, 0), (0, 0), (0, 1)]))
    return rng, drawn.sum(1)[:, :-1].astype(float), np.matvec(teeth, seen)


@kernel(pt.dmatrix, pt.dmatrix, twin=_tooth_counts, random=True)
def tooth_counts(
    rng: Generator, location: Array, width: Array, weights: Array, offsets: Array, stretch: Array,
    floor: Array, counts: Array, seen: Array,
) -> tuple[Any, ...]:  # fmt: skip
    """Split the counts among the teeth and the floor by multinomial draws. Returns each tooth's
    total, and how much of it is `seen`."""
    values, rest, left = np.empty(BUFFER), np.empty(counts.shape[1]), np.empty(counts.shape[1])
    total, visible = np.zeros(weights.shape), np.zeros(weights.shape)
    for k in range(len(location)):
        _comb(location[k], width[k], offsets[k], stretch, weights[k], floor.item(), values, rest)
        for x in range(len(left)):
            left[x] = counts[k, x]
        for i in range(weights.shape[1]):
            centre = location[k] + offsets[k, i] + stretch[i] * width[k]
            origin, first, stop = _tooth(centre, width[k], len(rest), values)
            weight = (1.0 - floor.item()) * weights[k, i]
            for x in range(first, stop):
                visible[k, i] += values[x - origin] * seen[k, x]
                part, share = weight * values[x - origin], 0
                if left[x] > 24:
                    share = rng.binomial(int(left[x]), min(part / rest[x], 1.0))
                else:
                    for _ in range(int(left[x])):
                        share += rng.random() * rest[x] < part
                total[k, i] += share
                left[x] -= share
                rest[x] -= part
    return rng, total, visible
