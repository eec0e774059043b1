"""The kernel that compares the spectra which one part of a Poisson rate could switch to."""

import math

import numpy as np
import pytensor.tensor as pt
from numpy import ndarray as Array

from amtzoo.inference.compile.op import kernel
from amtzoo.inference.poisson.count_kernels import TWIN_BLOCK, frames_of

LEAST_RATE = 1e-80  # of the other parts; with LARGEST_PRODUCT it keeps every product finite
LARGEST_PRODUCT = 1e200


def _switch_gains(
    starts: Array, bins: Array, counts: Array, others: Array, gain: Array, options: Array
) -> Array:
    frames, out = frames_of(starts), np.zeros((len(gain), len(options)))
    ratios = gain[frames] / np.maximum(others, LEAST_RATE)
    for first in range(0, len(bins), TWIN_BLOCK):
        block = slice(first, first + TWIN_BLOCK)
        terms = counts[block, None] * np.log1p(ratios[block, None] * options.T[bins[block]])
        found, firsts = np.unique(frames[block], return_index=True)
        out[found] += np.add.reduceat(terms, firsts)
    return out


@kernel(pt.dmatrix, twin=_switch_gains)
def switch_gains(
    starts: Array, bins: Array, counts: Array, others: Array, gain: Array, options: Array
) -> Array:
    """Each frame's `sum(counts * log(1 + gain * option / others))`: frames x options.

    `others` is the rate of each listed cell without this part. Counts are small whole numbers, so
    the terms are multiplied together, and one logarithm serves a whole frame.
    """
    states, width = options.shape
    by_bin, largest = np.empty((width, states)), np.zeros(width)
    for f in range(width):
        for k in range(states):
            by_bin[f, k] = options[k, f]
            largest[f] = max(largest[f], options[k, f])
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
