"""Kernels for a Poisson rate that is a sum of short rank-one patches and a flat background.

Patch `k` adds `outer(envelopes[k], spectra[k])` to the frames from `first[k]` on, and `first`
never decreases. `background` is the rate of every bin of each frame. What falls outside the frames
is missing data. Work and memory grow in proportion to the number of patches.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy import ndarray as Array
from numpy.random import Generator

from amtzoo.inference.compile.op import kernel
from amtzoo.inference.poisson.count_kernels import frames_of


def _windows(first: Array, length: int, frames: int) -> Iterator[tuple[int, slice, slice]]:
    """Each patch, the frames that it covers, and their places in its envelope."""
    for k, start in enumerate(first):
        begin, end = max(start, 0), min(start + length, frames)
        if begin < end:
            yield k, slice(begin, end), slice(begin - start, end - start)


def _patch_rates(envelopes: Array, spectra: Array, first: Array, background: Array) -> Array:
    rates = np.repeat(background[:, None], spectra.shape[1], axis=1)
    for k, frames, own in _windows(first, envelopes.shape[1], len(rates)):
        rates[frames] += np.outer(envelopes[k, own], spectra[k])
    return rates


@kernel(pt.dmatrix, twin=_patch_rates)
def patch_rates(envelopes: Array, spectra: Array, first: Array, background: Array) -> Array:
    """The rate: frames x bins."""
    spectra = np.ascontiguousarray(spectra)
    rates = np.empty((len(background), spectra.shape[1]))
    for t in range(len(rates)):
        rates[t] = background[t]
    for k in range(len(first)):
        for t in range(max(first[k], 0), min(first[k] + envelopes.shape[1], len(rates))):
            level = envelopes[k, t - first[k]]
            for f in range(rates.shape[1]):
                rates[t, f] += level * spectra[k, f]
    return rates


def _share_patches(
    counts: Array, rates: Array, envelopes: Array, spectra: Array, first: Array, background: Array
) -> tuple[Array, Array, Array]:
    ratio = counts / rates
    by_frame, by_bin = np.zeros(envelopes.shape), np.zeros(spectra.shape)
    for k, frames, own in _windows(first, envelopes.shape[1], len(rates)):
        by_frame[k, own] = envelopes[k, own] * (ratio[frames] @ spectra[k])
        by_bin[k] = spectra[k] * (envelopes[k, own] @ ratio[frames])
    return by_frame, by_bin, background * ratio.sum(1)


@kernel(pt.dmatrix, pt.dmatrix, pt.dvector, twin=_share_patches)
def share_patches(
    counts: Array, rates: Array, envelopes: Array, spectra: Array, first: Array, background: Array
) -> tuple[Array, Array, Array]:
    """The expected split of the counts: each patch's by frame and by bin, and the background's."""
    spectra, ratio, rest = (
        np.ascontiguousarray(spectra),
        np.empty(rates.shape),
        np.empty(len(rates)),
    )
    for t in range(len(rates)):
        total = 0.0
        for f in range(rates.shape[1]):
            ratio[t, f] = counts[t, f] / rates[t, f]
            total += ratio[t, f]
        rest[t] = background[t] * total
    by_frame, by_bin = np.zeros(envelopes.shape), np.zeros(spectra.shape)
    for k in range(len(first)):
        for t in range(max(first[k], 0), min(first[k] + envelopes.shape[1], len(rates))):
            level, total = envelopes[k, t - first[k]], 0.0
            for f in range(rates.shape[1]):
                share = level * spectra[k, f] * ratio[t, f]
                by_bin[k, f] += share
                total += share
            by_frame[k, t - first[k]] = total
    return by_frame, by_bin, rest


def _allocate_patches(
    rng: Generator, starts: Array, bins: Array, counts: Array, envelopes: Array, spectra: Array,
    first: Array, background: Array,
) -> tuple[Any, ...]:  # fmt: skip
    by_frame, by_bin = np.zeros(envelopes.shape), np.zeros(spectra.shape)
    rest = np.zeros(len(background))
    for t in range(len(background)):
        cells = slice(starts[t], starts[t + 1])
        k, f = np.flatnonzero((first <= t) & (t < first + envelopes.shape[1])), bins[cells]
        parts = envelopes[k, t - first[k]] * spectra[np.ix_(k, f)].T
        parts = np.column_stack([parts, np.full(len(f), background[t])])
        drawn = rng.multinomial(counts[cells], parts / parts.sum(1, keepdims=True))
        by_frame[k, t - first[k]], rest[t] = drawn[:, :-1].sum(0), drawn[:, -1].sum()
        by_bin[np.ix_(k, f)] += drawn[:, :-1].T
    return rng, by_frame, by_bin, rest


@kernel(pt.dmatrix, pt.dmatrix, pt.dvector, twin=_allocate_patches, random=True)
def allocate_patches(
    rng: Generator, starts: Array, bins: Array, counts: Array, envelopes: Array, spectra: Array,
    first: Array, background: Array,
) -> tuple[Any, ...]:  # fmt: skip
    """A multinomial split of the non-zero cells' counts, summed as in `share_patches`."""
    by_frame, by_bin = np.zeros(envelopes.shape), np.zeros(spectra.shape)
    rest, cumulative = np.zeros(len(background)), np.empty(len(first))
    levels, across = np.empty(len(first)), np.ascontiguousarray(spectra.T)
    low = high = 0
    for t in range(len(background)):
        while high < len(first) and first[high] <= t:
            high += 1
        while low < high and first[low] + envelopes.shape[1] <= t:
            low += 1
        sounding = high - low
        for i in range(sounding):
            levels[i] = envelopes[low + i, t - first[low + i]]
        for cell in range(starts[t], starts[t + 1]):
            f, total = bins[cell], 0.0
            column = across[f, low:high]
            for i in range(sounding):
                total += levels[i] * column[i]
                cumulative[i] = total
            for _ in range(counts[cell]):
                u, k = rng.random() * (total + background[t]), low
                for i in range(sounding):  # counting has no branch to mispredict
                    k += cumulative[i] <= u
                if k == high:
                    rest[t] += 1.0
                else:
                    by_frame[k, t - first[k]] += 1.0
                    by_bin[k, f] += 1.0
    return rng, by_frame, by_bin, rest


def _patch_exposure(
    starts: Array, holes: Array, envelopes: Array, spectra: Array, first: Array
) -> tuple[Array, Array]:
    seen = np.ones((len(starts) - 1, spectra.shape[1]))
    seen[frames_of(starts), holes] = 0.0
    by_frame, by_bin = np.zeros(envelopes.shape), np.zeros(spectra.shape)
    for k, frames, own in _windows(first, envelopes.shape[1], len(seen)):
        by_frame[k, own], by_bin[k] = seen[frames] @ spectra[k], envelopes[k, own] @ seen[frames]
    return by_frame, by_bin


@kernel(pt.dmatrix, pt.dmatrix, twin=_patch_exposure)
def patch_exposure(
    starts: Array, holes: Array, envelopes: Array, spectra: Array, first: Array
) -> tuple[Array, Array]:
    """The observed counts that a unit of each entry of the envelopes, and of the spectra, is
    expected to cause, under a mask that is given by its holes."""
    by_frame, by_bin = np.zeros(envelopes.shape), np.zeros(spectra.shape)
    for k in range(len(first)):
        whole, inside = 0.0, 0.0
        for f in range(spectra.shape[1]):
            whole += spectra[k, f]
        for t in range(max(first[k], 0), min(first[k] + envelopes.shape[1], len(starts) - 1)):
            level, total = envelopes[k, t - first[k]], whole
            inside += level
            for cell in range(starts[t], starts[t + 1]):
                total -= spectra[k, holes[cell]]
                by_bin[k, holes[cell]] -= level
            by_frame[k, t - first[k]] = max(total, 0.0)
        for f in range(spectra.shape[1]):
            by_bin[k, f] = max(by_bin[k, f] + inside, 0.0)
    return by_frame, by_bin
