"""The kernel that compares the templates which one part of the rate (6) could switch to."""

import math

import numpy as np
import pytensor.tensor as pt
from numpy import ndarray as Array

from amtzoo.inference.compile.op import kernel
from amtzoo.inference.poisson.count_kernels import TWIN_BLOCK, frames_of

LEAST_RATE = 1e-80  # of the other parts; with LARGEST_PRODUCT it keeps every product finite
LARGEST_PRODUCT = 1e200


def _switch_gains(
    starts: Array, bins: Array, counts: Array, others: Array, gain: Array, templates: Array
) -> Array:
    frames, out = frames_of(starts), np.zeros((len(gain), len(templates)))
    ratios = gain[frames] / np.maximum(others, LEAST_RATE)
    for first in range(0, len(bins), TWIN_BLOCK):
        block = slice(first, first + TWIN_BLOCK)
        terms = counts[block, None] * np.log1p(ratios[block, None] * templates.T[bins[block]])
        found, firsts = np.unique(frames[block], return_index=True)
        out[found] += np.add.reduceat(terms, firsts)
    return out


@kernel(pt.dmatrix, twin=_switch_gains)
def switch_gains(
    starts: Array, bins: Array, counts: Array, others: Array, gain: Array, templates: Array
) -> Array:
    """The term Σ_f x_ft log(1 + h_t w_fk / others_ft) of the log of (6), for each frame and state.

    Counts are small whole numbers, so the factors are multiplied together, and one logarithm
    serves a whole frame.

    Parameters
    ----------
    starts, bins, counts : ndarray
        The non-zero counts x, as `nonzero_cells` lists them.
    others : ndarray, shape (cells,)
        The rate of each listed cell without this part, in counts.
    gain : ndarray, shape (frames,)
        The part's gain h, in counts.
    templates : ndarray, shape (states, bins)
        The part's spectrum w in each state.

    Returns
    -------
    ndarray, shape (frames, states)
    """
    states, width = templates.shape
    by_bin, largest = np.empty((width, states)), np.zeros(width)
    for f in range(width):
        for k in range(states):
            by_bin[f, k] = templates[k, f]
            largest[f] = max(largest[f], templates[k, f])
    out, product = np.zeros((len(gain), states)), np.ones(states)
    for t in range(len(gain)):
        bound = 1.0
        for cell in range(starts[t], starts[t + 1]):
            f, ratio = bins[cell], gain[t] / max(others[cell], LEAST_RATE)
            for _ in range(counts[cell]):
                for k in range(states):
                    product[k] *= 1.0 + ratio * by_bin[f, k]
                bound *= 1.0 + ratio * largest[f]
                if bound > LARGEST_PRODUCT:
                    for k in range(states):
                        out[t, k] += math.log(product[k])
                    product[:], bound = 1.0, 1.0
        for k in range(states):
            out[t, k] += math.log(product[k])
        product[:] = 1.0
    return out
