"""Whole-row draws of a binary roll whose prior is Markov."""

import math
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy import ndarray as Array
from numpy.random import Generator

from amtzoo.inference.compile.op import helper, kernel
from amtzoo.inference.roll.cell_kernel import (
    LogPrior,
    RowOdds,
    SwitchedCounts,
    change_rates,
    event_rates,
    log_ratio,
)


def _sweep_rows(
    rng: Generator, roll: Array, counts: SwitchedCounts, roll_prior: LogPrior
) -> tuple[Any, ...]:
    (log_prior, state, weight, *_), evidence = roll_prior, RowOdds(roll, counts, roll_prior)
    for k, row in enumerate(evidence.roll.T.copy()):
        prior, noise = weight[:, None, None] * log_prior[state, k], rng.logistic(size=len(row))
        odds = evidence.of_row(k)
        odds[0] += prior[0, 0, 1] - prior[0, 0, 0]
        for n in range(1, len(row)):
            off, on = np.logaddexp(prior[n, 0], odds[n - 1] + prior[n, 1])
            odds[n] += on - off
        for n in reversed(range(len(row))):
            if n + 1 < len(row):
                odds[n] += prior[n + 1, 1, row[n + 1]] - prior[n + 1, 0, row[n + 1]]
            row[n] = noise[n] < odds[n]
        evidence.set_row(k, row)
    return rng, evidence.roll


@helper
def _add_logs(a: float, b: float) -> float:
    gap = abs(a - b)
    return max(a, b) + (math.log(1.0 + math.exp(-gap)) if gap < 37.0 else 0.0)


@helper
def _draw_row(
    rng: Generator, odds: Array, log_prior: Array, state: Array, weight: Array, row: Array
) -> None:
    """Fill `row` given each unit's log likelihood ratio in `odds`, which is overwritten."""
    units = len(odds)
    for n in range(units):
        c, w = state[n], weight[n]
        off, on = w * log_prior[c, 0, 0], w * log_prior[c, 0, 1]
        if n > 0:
            off = _add_logs(off, odds[n - 1] + w * log_prior[c, 1, 0])
            on = _add_logs(on, odds[n - 1] + w * log_prior[c, 1, 1])
        odds[n] += on - off
    for n in range(units - 1, -1, -1):
        if n + 1 < units:
            c, after = state[n + 1], row[n + 1]
            odds[n] += weight[n + 1] * (log_prior[c, 1, after] - log_prior[c, 0, after])
        # The rarer outcome has probability under e^-4 in most cells, which spares the exponential.
        u, sure = rng.random(), abs(odds[n])
        rare = (sure < 4.0 or u < 0.0184) and u * (1.0 + math.exp(min(sure, 700.0))) < 1.0
        row[n] = (odds[n] > 0.0) != rare


@kernel(pt.bmatrix, twin=_sweep_rows, random=True)
def sweep_rows(
    rng: Generator, roll: Array, counts: SwitchedCounts, roll_prior: LogPrior
) -> tuple[Any, ...]:
    """Draw each pitch's row from p(row | other rows, factors, counts).

    The row is a two-state Markov chain, so forward filtering and backward sampling is exact.
    """
    unit, gains, other_gains, exposure, spectra, starts, bins = counts
    log_prior, state, weight, cell_odds, by_count = roll_prior
    new, spectra = np.empty_like(roll), np.ascontiguousarray(spectra)
    inverse = event_rates(roll, unit, gains, other_gains, spectra, (starts, bins))
    events = starts, bins, inverse, np.empty(len(bins))
    odds, row = np.empty(len(roll)), np.empty(len(roll), np.int8)
    sounding = np.zeros(len(by_count), np.int64)
    for n in range(len(sounding)):
        for k in range(roll.shape[1]):
            sounding[n] += roll[n, k]
    for k in range(roll.shape[1]):
        odds[:], spectrum = 0.0, spectra[k]
        for t in range(len(unit)):
            flip, gain = 1.0 - 2.0 * roll[unit[t], k], gains[t, k]
            odds[unit[t]] += flip * log_ratio(flip * gain, spectrum, events, t)
            odds[unit[t]] -= gain * exposure[t, k]
        for n in range(len(cell_odds)):
            odds[n] += cell_odds[n, k]
        for n in range(len(sounding)):
            sounding[n] -= roll[n, k]
            odds[n] += by_count[n, sounding[n] + 1] - by_count[n, sounding[n]]
        _draw_row(rng, odds, log_prior[:, k], state, weight, row)
        for n in range(len(sounding)):
            sounding[n] += row[n]
        for t in range(len(unit)):
            change = row[unit[t]] - roll[unit[t], k]
            if change != 0:
                change_rates(change * gains[t, k], spectrum, events, t)
        for n in range(len(roll)):
            new[n, k] = row[n]
    return rng, new
