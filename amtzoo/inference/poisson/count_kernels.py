"""Kernels for `counts ~ Poisson(gains @ spectra)`: allocation, exposure and likelihood.

`gains` is frames x parts and `spectra` parts x bins. A matrix of counts travels as its non-zero
cells `(starts, bins, counts)`, those of frame `t` being `starts[t]:starts[t + 1]`; the holes of a
mask travel in the same way. Work follows those cells and the parts that sound. As `events`, a cell
is repeated by its count, which makes a likelihood ratio a plain product with one logarithm.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy import ndarray as Array
from numpy.random import Generator

from amtzoo.inference.compile.op import inlined, kernel, of_data
from amtzoo.inference.compile.vector import new_stream, uniform

BINS = pt.TensorType("uint32", (None,))
ONE_BY_ONE = 24  # up to this many counts in a cell, placing each beats a chain of binomials
LOUDEST = 8  # parts that are compared all at once; a search through them would branch at random
TWIN_BLOCK = 4096  # cells at a time, so that no twin builds a cells x parts array


def frames_of(starts: Array) -> Array:
    """The frame of each cell."""
    return np.repeat(np.arange(len(starts) - 1), np.diff(starts))


def _nonzero_cells(matrix: Array) -> tuple[Array, Array, Array]:
    frames, bins = np.nonzero(matrix)
    starts = np.searchsorted(frames, np.arange(len(matrix) + 1))
    return starts, bins.astype(np.uint32), matrix[frames, bins].astype(np.int64)


@kernel(pt.lvector, BINS, pt.lvector, twin=_nonzero_cells)
def nonzero_cells(matrix: Array) -> tuple[Array, Array, Array]:
    """A matrix of whole numbers as `(starts, bins, counts)`."""
    starts = np.zeros(len(matrix) + 1, np.int64)
    bins, counts = np.empty(matrix.size + 1, np.uint32), np.empty(matrix.size + 1, np.int64)
    cell = 0
    for t in range(matrix.shape[0]):
        for f in range(matrix.shape[1]):
            bins[cell], counts[cell] = f, matrix[t, f]
            cell += matrix[t, f] != 0
        starts[t + 1] = cell
    return starts, bins[:cell], counts[:cell]


@of_data(pt.lvector, BINS)
def events(matrix: Array) -> tuple[Array, Array]:
    """A matrix of whole numbers as `(starts, bins)`, with an entry for each count."""
    _, bins, counts = _nonzero_cells(matrix)
    return np.append(0, np.cumsum(matrix.sum(1, dtype=np.int64))), np.repeat(bins, counts)


@of_data(pt.dmatrix, pt.lvector)
def mask_rows(mask: Array) -> tuple[Array, Array]:
    """The distinct rows of a mask, often only one, and which of them each frame has."""
    packed = [row.tobytes() for row in np.packbits(mask, axis=1)]
    _, examples, kinds = np.unique(packed, return_index=True, return_inverse=True)
    return mask[examples].astype(float), kinds.astype(np.int64)


@inlined
def _frame_rate(gains: Array, spectra: Array, rate: Array) -> None:
    for f in range(len(rate)):
        rate[f] = 0.0
    for p in range(len(gains)):
        gain = gains[p]
        if gain > 0.0:
            for f in range(len(rate)):
                rate[f] += gain * spectra[p, f]


def _cell_rates(starts: Array, bins: Array, gains: Array, spectra: Array) -> Array:
    return (gains @ spectra)[frames_of(starts), bins]


@kernel(pt.dvector, twin=_cell_rates)
def cell_rates(starts: Array, bins: Array, gains: Array, spectra: Array) -> Array:
    """The Poisson rate of each listed cell."""
    spectra = np.ascontiguousarray(spectra)
    rates, rate = np.empty(len(bins)), np.empty(spectra.shape[1])
    for t in range(len(gains)):
        if starts[t] < starts[t + 1]:
            _frame_rate(gains[t], spectra, rate)
            for cell in range(np.uint64(starts[t]), np.uint64(starts[t + 1])):
                rates[cell] = rate[bins[cell]]
    return rates


def _allocate(
    rng: Generator, starts: Array, bins: Array, counts: Array, gains: Array, spectra: Array
) -> tuple[Any, ...]:
    frames = frames_of(starts)
    by_frame, by_bin = np.zeros(gains.shape), np.zeros(spectra.shape[::-1])
    for first in range(0, len(bins), TWIN_BLOCK):
        block = slice(first, first + TWIN_BLOCK)
        parts = gains[frames[block]] * spectra.T[bins[block]]
        shares = rng.multinomial(counts[block], parts / parts.sum(1, keepdims=True))
        cell, part = np.nonzero(shares)
        np.add.at(by_frame, (frames[block][cell], part), shares[cell, part])
        np.add.at(by_bin, (bins[block][cell], part), shares[cell, part])
    return rng, by_frame, by_bin.T


@inlined
def _loudest_first(gains: Array, totals: Array, order: Array, loudness: Array) -> int:
    """Insertion-sort the sounding parts into `order`, so that searches end early."""
    sounding = 0
    for p in range(len(gains)):
        if gains[p] > 0.0:
            i, level = sounding, gains[p] * totals[p]
            while i > 0 and loudness[i - 1] < level:
                order[i], loudness[i] = order[i - 1], loudness[i - 1]
                i -= 1
            order[i], loudness[i] = p, level
            sounding += 1
    return sounding


@kernel(pt.dmatrix, pt.dmatrix, twin=_allocate, random=True)
def allocate(
    rng: Generator, starts: Array, bins: Array, counts: Array, gains: Array, spectra: Array
) -> tuple[Any, ...]:
    """Draw the allocation from p(each part's share of a count | the count, gains, spectra).

    That is a multinomial in each cell, with probabilities in proportion to `gain * spectrum`.

    Returns the split summed over bins (the shape of `gains`) and over frames (that of `spectra`).
    """
    spectra = np.ascontiguousarray(spectra)
    (parts, width), stream, drawn = spectra.shape, new_stream(rng), 0
    by_frame, by_bin = np.zeros(gains.shape), np.zeros(spectra.shape)
    totals, rate, running = np.zeros(parts), np.empty(width), np.empty(LOUDEST)
    order, loudness = np.zeros(parts + LOUDEST, np.uint32), np.empty(parts)
    sorted_gains = np.zeros(parts + LOUDEST)
    for p in range(parts):
        for f in range(width):
            totals[p] += spectra[p, f]
    for t in range(len(gains)):
        if starts[t] == starts[t + 1]:
            continue
        last = _loudest_first(gains[t], totals, order, loudness) - 1
        if last < 0:
            raise ValueError("a frame has counts, but the rate of every part is zero there")
        for i in range(last + LOUDEST):
            sorted_gains[i] = gains[t, order[i]] if i <= last else 0.0
        _frame_rate(gains[t], spectra, rate)
        for cell in range(np.uint64(starts[t]), np.uint64(starts[t + 1])):
            f, left = bins[cell], counts[cell]
            rest, first = rate[f], 0
            while left > ONE_BY_ONE and first < last:
                p = order[first]
                part = sorted_gains[first] * spectra[p, f]
                share = left if part >= rest else rng.binomial(left, part / rest)
                by_frame[t, p] += share
                by_bin[p, f] += share
                left, rest, first = left - share, rest - part, first + 1
            total = 0.0
            for j in range(LOUDEST):
                place = np.uint64(first + j)
                total += sorted_gains[place] * spectra[order[place], f]
                running[j] = total
            for _ in range(left):
                u, i, drawn = uniform(stream, drawn) * rest, first, drawn + 1
                for j in range(LOUDEST):
                    i += running[j] < u
                if u > total:
                    u, i = u - total, i - 1
                    while u > 0.0 and i < last:
                        i += 1
                        u -= sorted_gains[np.uint64(i)] * spectra[order[np.uint64(i)], f]
                p = order[np.uint64(min(i, last))]
                by_frame[t, p] += 1.0
                by_bin[p, f] += 1.0
    return rng, by_frame, by_bin


def _exposure(starts: Array, holes: Array, factor: Array) -> Array:
    if len(holes) == 0:
        return np.tile(factor.sum(1), (len(starts) - 1, 1))
    seen = np.ones((len(starts) - 1, factor.shape[1]))
    seen[frames_of(starts), holes] = 0.0
    return seen @ factor.T


@kernel(pt.dmatrix, twin=_exposure)
def exposure(starts: Array, holes: Array, factor: Array) -> Array:
    """`mask @ factor.T`, for a mask given by its holes: what a unit of each gain adds to the rate.

    With the mask's transpose and the gains, it gives the same for the spectra.
    """
    parts, width = factor.shape
    totals, out = np.zeros(parts), np.empty((len(starts) - 1, parts))
    for p in range(parts):
        for f in range(width):
            totals[p] += factor[p, f]
    for t in range(len(out)):
        for p in range(parts):
            total = totals[p]
            for cell in range(starts[t], starts[t + 1]):
                total -= factor[p, holes[cell]]
            out[t, p] = max(total, 0.0)
    return out
