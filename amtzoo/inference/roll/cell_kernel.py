"""The single-site Gibbs sweep of a binary roll that switches parts of a Poisson rate on and off.

The roll is units x pitches, where a unit is one frame or several. The rate of a frame is
`sum_k roll[unit, k] * gains[frame, k] * spectra[k] + other_gains[frame] @ spectra[pitches:]`.

Most cells are silent and stay so. One pass over a unit's events finds the likelihood ratio of all
pitches side by side. Switching a pitch on only lowers the others' ratios, so until one is switched
off these rule out silent cells, and only the rest are worked out one at a time.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from numpy import ndarray as Array
from numpy.random import Generator

from amtzoo.inference.compile.op import helper, inlined, kernel
from amtzoo.inference.compile.vector import log, look_up, new_stream, padded, uniform
from amtzoo.inference.poisson.count_kernels import frames_of

# Taking a part out of a rate must leave something, even when rounding says that it does not.
LEAST_SHARE = 1e-15
ROUNDING = 0.01  # allowed for in the log of a product that was made in single precision
WIDE = 32  # pitches in one round of the loop that takes them side by side


class SwitchedCounts(NamedTuple):
    """The counts, and the parts of their rate. Those that the roll switches come first."""

    unit: Array  # frames: each one's row of the roll
    gains: Array  # frames x pitches, as they are when a pitch is on
    other_gains: Array  # frames x other parts
    exposure: Array  # frames x parts: the counts that a gain of 1 is expected to cause
    spectra: Array  # parts x bins
    starts: Array  # frames + 1: where each frame's events begin
    bins: Array  # events: the bin of each


class LogPrior(NamedTuple):
    """The log prior of a roll. The terms of potentials are empty arrays if there are none."""

    table: Array  # states x pitches x cell before x cell; one "cell before" if independent
    state: Array  # units
    weight: Array  # units: the power to which the table's probabilities are raised
    cell_odds: Array  # units x pitches: what potentials add to a cell's log odds
    by_count: Array  # units x (pitches + 1): what they add when so many cells are on


class RowOdds:
    """For the twins: the log odds that the data and the potentials give each row's cells."""

    def __init__(self, roll: Array, counts: SwitchedCounts, prior: LogPrior) -> None:
        unit, gains, other_gains, self.exposure, self.spectra, starts, bins = counts
        places = frames_of(starts) * self.spectra.shape[1] + bins
        cells, self.counts = np.unique(places, return_counts=True)
        self.frames, self.bins = np.divmod(cells, self.spectra.shape[1])
        self.roll, self.unit, self.gains, self.prior = roll.copy(), unit, gains, prior
        self.rates = (np.hstack([gains * roll[unit], other_gains]) @ self.spectra).ravel()[cells]
        self.units = unit[self.frames]

    def of_row(self, k: int) -> Array:
        """Each unit's log density with pitch `k` on, less that with it off, given other rows."""
        self.part = self.gains[:, k][self.frames] * self.spectra[k][self.bins]
        without = self.rates - self.part * self.roll[:, k][self.units]
        self.rest, length = np.maximum(without, self.rates * LEAST_SHARE), len(self.roll)
        gained = np.bincount(self.units, self.counts * np.log1p(self.part / self.rest), length)
        odds = gained - np.bincount(self.unit, self.gains[:, k] * self.exposure[:, k], length)
        if len(self.prior.cell_odds):
            odds += self.prior.cell_odds[:, k]
        if len(self.prior.by_count):
            others = self.roll.sum(1) - self.roll[:, k]
            odds += np.diff(self.prior.by_count)[np.arange(length), others]
        return odds

    def set_row(self, k: int, row: Array) -> None:
        self.roll[:, k] = row
        self.rates = self.rest + self.part * row[self.units]


def _sweep_cells(
    rng: Generator, roll: Array, counts: SwitchedCounts, roll_prior: LogPrior
) -> tuple[Any, ...]:
    (log_prior, state, weight, *_), evidence = roll_prior, RowOdds(roll, counts, roll_prior)
    for k, row in enumerate(evidence.roll.T.copy()):
        needed = rng.logistic(size=len(row)) - evidence.of_row(k)
        prior = weight[:, None, None] * log_prior[state, k]
        if prior.shape[1] == 1:
            row[:] = prior[:, 0, 1] - prior[:, 0, 0] > needed
        else:
            n = np.arange(len(row))
            for half in (0, 1):  # cells two apart are independent
                before = np.append(0, row[:-1])
                odds = prior[n, before, 1] - prior[n, before, 0]
                odds[:-1] += prior[n[1:], 1, row[1:]] - prior[n[1:], 0, row[1:]]
                row[half::2] = (odds > needed)[half::2]
        evidence.set_row(k, row)
    return rng, evidence.roll


@helper
def event_rates(
    roll: Array, unit: Array, gains: Array, other_gains: Array, spectra: Array, events: Any
) -> Array:
    """One over the rate at each event."""
    (starts, bins), pitches = events, roll.shape[1]
    inverse, rate = np.empty(len(bins)), np.empty(spectra.shape[1])
    for t in range(len(unit)):
        rate[:] = 0.0
        for p in range(len(spectra)):
            gain = gains[t, p] * roll[unit[t], p] if p < pitches else other_gains[t, p - pitches]
            if gain > 0.0:
                for f in range(len(rate)):
                    rate[f] += gain * spectra[p, f]
        look_up(rate, bins, starts[t], starts[t + 1] - starts[t], inverse[starts[t] :])
    for event in range(len(inverse)):
        inverse[event] = 1.0 / inverse[event]
    return inverse


@inlined
def log_ratio(change: float, spectrum: Array, events: Any, t: int) -> float:
    """The sum over frame `t`'s events of log(1 + change * spectrum / rate), as one product."""
    starts, bins, inverse, found = events
    first, count = np.uint64(starts[t]), np.uint64(starts[t + 1] - starts[t])
    look_up(spectrum, bins, starts[t], starts[t + 1] - starts[t], found)
    product = 1.0
    for n in range(count):
        product *= max(1.0 + change * found[n] * inverse[first + n], LEAST_SHARE)
    if 1e-300 < product < 1e300:
        return log(product)
    total = 0.0
    for n in range(count):
        total += math.log(max(1.0 + change * found[n] * inverse[first + n], LEAST_SHARE))
    return total


@inlined
def change_rates(change: float, spectrum: Array, events: Any, t: int) -> None:
    """Add `change * spectrum` to frame `t`'s rate."""
    starts, bins, inverse, found = events
    look_up(spectrum, bins, starts[t], starts[t + 1] - starts[t], found)
    for n in range(np.uint64(starts[t + 1] - starts[t])):
        event = np.uint64(starts[t]) + n
        inverse[event] /= max(1.0 + change * found[n] * inverse[event], LEAST_SHARE)


@inlined
def _add_bounds(bounds: Array, lowest: int, gains: Array, packed: Any, events: Any, t: int) -> None:
    """Add an upper bound on frame `t`'s `log_ratio` for switching on each pitch from `lowest`."""
    (starts, bins, inverse, _), (by_bin, gain, product) = events, packed
    low, high, one = np.uint64(lowest // WIDE * WIDE), np.uint64(len(product)), np.float32(1)
    for k in range(low, np.uint64(len(bounds))):
        gain[k], product[k] = gains[t, k], one
    stop = starts[t + 1]
    for event in range(starts[t], stop, 4):  # four at a time spares loads and stores
        i, j, m = min(event + 1, stop - 1), min(event + 2, stop - 1), min(event + 3, stop - 1)
        a, b, c, d = bins[event], bins[i], bins[j], bins[m]
        w, x = np.float32(inverse[event]), np.float32(inverse[i] * (i > event))
        y, z = np.float32(inverse[j] * (j > i)), np.float32(inverse[m] * (m > j))
        for k in range(low, high):
            g = gain[k]
            pair = (one + g * (w * by_bin[a, k])) * (one + g * (x * by_bin[b, k]))
            product[k] *= pair * (one + g * (y * by_bin[c, k])) * (one + g * (z * by_bin[d, k]))
    for k in range(low, np.uint64(len(bounds))):
        bounds[k] += log(np.float64(product[k])) if product[k] < 1e38 else 1e300


@kernel(pt.bmatrix, twin=_sweep_cells, random=True)
def sweep_cells(
    rng: Generator, roll: Array, counts: SwitchedCounts, roll_prior: LogPrior
) -> tuple[Any, ...]:
    """Draw each cell from p(cell | all others, factors, counts), with the allocation summed out.

    Time grows with the sum of the counts.
    """
    unit, gains, other_gains, exposure, spectra, starts, bins = counts
    log_prior, state, weight, cell_odds, by_count = roll_prior
    roll, spectra, (units, pitches) = roll.copy(), np.ascontiguousarray(spectra), roll.shape
    inverse = event_rates(roll, unit, gains, other_gains, spectra, (starts, bins))
    events = starts, bins, inverse, np.empty(len(bins))  # the last is scratch space
    lanes = padded(pitches, WIDE)
    by_bin = np.zeros((spectra.shape[1], lanes), np.float32)
    for f in range(len(by_bin)):
        for k in range(pitches):
            by_bin[f, k] = spectra[k, f]
    packed = by_bin, np.zeros(lanes, np.float32), np.ones(lanes, np.float32)
    # Each unit's frames, as a linked list.
    head, following = np.full(units, -1), np.full(len(unit), -1)
    for t in range(len(unit) - 1, -1, -1):
        following[t], head[unit[t]] = head[unit[t]], t

    needed, bounds, markov = np.empty(pitches), np.empty(pitches), log_prior.shape[2] == 2
    for n in range(units):
        stream = new_stream(rng)
        for k in range(pitches):  # a cell is on if its log ratio exceeds this
            u = uniform(stream, k)
            needed[k] = log(u / (1 - u))
        for k in range(pitches):
            before = roll[n - 1, k] if markov and n > 0 else 0
            prior = log_prior[state[n], k, before, 1] - log_prior[state[n], k, before, 0]
            needed[k] -= weight[n] * prior
            if markov and n + 1 < units:
                c, after = state[n + 1], roll[n + 1, k]
                needed[k] -= weight[n + 1] * (log_prior[c, k, 1, after] - log_prior[c, k, 0, after])
        for k in range(pitches if len(cell_odds) else 0):
            needed[k] -= cell_odds[n, k]
        t, are_bounds_valid, sounding = head[n], False, 0
        for k in range(pitches if len(by_count) else 0):
            sounding += roll[n, k]
        while t >= 0:
            for k in range(pitches):
                needed[k] += gains[t, k] * exposure[t, k]
            t = following[t]
        for k in range(pitches):
            if len(by_count):
                others = sounding - roll[n, k]
                needed[k] -= by_count[n, others + 1] - by_count[n, others]
            if not (roll[n, k] or are_bounds_valid):
                bounds[:], t, are_bounds_valid = ROUNDING, head[n], True
                while t >= 0:
                    _add_bounds(bounds, k, gains, packed, events, t)
                    t = following[t]
            if not roll[n, k] and bounds[k] < needed[k]:
                continue
            flip, ratio, t = 1.0 - 2.0 * roll[n, k], 0.0, head[n]
            while t >= 0:
                ratio += flip * log_ratio(flip * gains[t, k], spectra[k], events, t)
                t = following[t]
            if (ratio > needed[k]) != roll[n, k]:
                roll[n, k], t, are_bounds_valid = flip > 0, head[n], are_bounds_valid and flip > 0
                sounding += int(flip)
                while t >= 0:
                    change_rates(flip * gains[t, k], spectra[k], events, t)
                    t = following[t]
    return rng, roll
