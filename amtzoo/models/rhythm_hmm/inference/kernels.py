"""Messages of a hidden Markov model of timed events, whose state is a place and a tempo.

An event is an anchor, where both move on, or loose, where both are held. The time from one anchor
to the next is Student-t around `lengths[from, to] * periods[event, tempo]`. Places and tempi move
independently, so a message costs places x tempi x (moves + tempi).

Each kernel takes, in this order: `times` (events); `weights` (events x lags), the probability that
so many loose events precede an anchor, with their data, and a last row for the events after the
last anchor; `marks` (events x places), the likelihood of an anchor's other data; the places'
`initial`, `moves` and `lengths`; the tempi's `opening`, `drift`, `periods` and `spreads`; `noise`,
which holds the jitter in seconds and the odd degrees of freedom; and `best`, 1 for Viterbi.
"""

import math
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy import ndarray as Array
from numpy.random import Generator
from scipy import stats

from amtzoo.inference.compile.op import helper, kernel

NEGLIGIBLE = 1e-30  # of a message's total; single precision ends soon after


def _density_twin(gap: float, mean: Array, spread: Array, noise: Array) -> Array:
    return stats.t.pdf(gap, noise[1], mean, np.hypot(noise[0], spread * mean))


@helper
def _density(gap: float, mean: float, spread: float, jitter: float, tails: int) -> float:
    """Student's t without its constant factor."""
    variance = jitter * jitter + (spread * mean) ** 2
    return (1.0 + (gap - mean) ** 2 / (tails * variance)) ** -((tails + 1) // 2) / variance**0.5


@helper
def _constant(tails: int) -> float:
    return math.gamma((tails + 1) / 2) / math.gamma(tails / 2) / math.sqrt(tails * math.pi)


def _filter_events(
    times: Array, weights: Array, marks: Array, initial: Array, moves: Array, lengths: Array,
    opening: Array, drift: Array, periods: Array, spreads: Array, noise: Array, best: Array,
) -> tuple[Array, Array, Array]:  # fmt: skip
    combine = np.maximum if best else np.add
    messages, scales = np.zeros((*marks.shape, len(opening))), np.zeros(len(times))
    source, target = np.nonzero(moves)
    values, value = np.unique(lengths[source, target], return_inverse=True)
    ahead: list[Array] = []
    messages[0] = np.outer(initial, opening)
    for n in range(len(times)):
        for lag, m in enumerate(range(n - 1, max(n - 1 - weights.shape[1], -1), -1)):
            table = _density_twin(times[n] - times[m], values[:, None] * periods[n], spreads, noise)
            weight = weights[n, lag] * np.exp(scales[m] - scales[n - 1]) * moves[source, target]
            combine.at(messages[n], target, weight[:, None] * ahead[m][source] * table[value])
        messages[n] *= marks[n, :, None]
        total = messages[n].sum()
        messages[n], scales[n] = messages[n] / total, scales[n - 1] + np.log(total)
        ahead.append(combine.reduce(messages[n][:, :, None] * drift, axis=1))
    return messages.astype(np.float32), messages.sum(2) > NEGLIGIBLE, scales


@helper
def _change_tempo(message: Array, drift: Array, best: bool, out: Array) -> None:
    out[:] = 0.0
    for i in range(len(message)):
        share = message[i]
        if best:
            for j in range(len(out)):
                out[j] = max(out[j], share * drift[i, j])
        else:
            for j in range(len(out)):
                out[j] += share * drift[i, j]


@kernel(pt.ftensor3, pt.TensorType("bool", (None, None)), pt.dvector, twin=_filter_events)
def filter_events(
    times: Array, weights: Array, marks: Array, initial: Array, moves: Array, lengths: Array,
    opening: Array, drift: Array, periods: Array, spreads: Array, noise: Array, best: Array,
) -> tuple[Array, Array, Array]:  # fmt: skip
    """p(data up to n, n is an anchor, its place and tempo) as `messages * exp(scales)`.

    Returns `messages`, `live` and `scales`. Only the places that are `live` are written, so
    those that the data have ruled out cost neither time nor memory.
    """
    (events, places), tempi, lags = marks.shape, len(opening), weights.shape[1]
    drift, tails, viterbi = np.ascontiguousarray(drift), int(noise[1]), best.item() == 1
    messages = np.empty((events, places, tempi), np.float32)
    live, scales = np.zeros((events, places), np.bool_), np.zeros(events)
    starts, targets = np.zeros(places + 1, np.int64), np.empty(moves.size, np.int64)
    used = np.zeros(lengths.max() + 1, np.bool_)
    for s in range(places):
        starts[s + 1] = starts[s]
        for z in range(places):
            if moves[s, z] > 0.0:
                targets[starts[s + 1]], used[lengths[s, z]] = z, True
                starts[s + 1] += 1
    ahead, now = np.empty((lags, places, tempi)), np.empty((places, tempi))
    table = np.empty((len(used), tempi))
    for n in range(events):
        for s in range(places):
            for j in range(tempi):
                now[s, j] = initial[s] * opening[j] if n == 0 else 0.0
        for lag in range(min(lags, n)):
            m = n - 1 - lag
            weight = weights[n, lag] * math.exp(scales[m] - scales[n - 1]) * _constant(tails)
            if weight < NEGLIGIBLE:
                continue
            for value in np.flatnonzero(used):
                for j in range(tempi):
                    gap, mean = times[n] - times[m], value * periods[n, j]
                    table[value, j] = weight * _density(gap, mean, spreads[j], noise[0], tails)
            for place in np.flatnonzero(live[m]):
                source = ahead[m % lags, place]
                for z in targets[starts[place] : starts[place + 1]]:
                    move, value = moves[place, z], lengths[place, z]
                    if viterbi:
                        for j in range(tempi):
                            now[z, j] = max(now[z, j], move * source[j] * table[value, j])
                    else:
                        for j in range(tempi):
                            now[z, j] += move * source[j] * table[value, j]
        sums = now.sum(1) * marks[n]
        total = sums.sum()
        scales[n] = scales[max(n - 1, 0)] + math.log(total)
        for s in range(places):
            if sums[s] <= NEGLIGIBLE * total:
                continue
            live[n, s] = True
            for j in range(tempi):
                now[s, j] *= marks[n, s] / total
                messages[n, s, j] = now[s, j] if now[s, j] > 1e-37 else 0.0
            _change_tempo(now[s], drift, viterbi, ahead[n % lags, s])
    return messages, live, scales


def _trace_events(
    rng: Generator, messages: Array, live: Array, scales: Array, times: Array, weights: Array,
    moves: Array, lengths: Array, drift: Array, periods: Array, spreads: Array, noise: Array,
    best: Array,
) -> tuple[Any, ...]:  # fmt: skip
    n = len(times)
    lags, place, tempo = (np.zeros(n, np.int64) for _ in range(3))
    while n > 0:
        earlier = np.arange(n - 1, max(n - 1 - weights.shape[1], -1), -1)
        odds = np.where(live[earlier, :, None], messages[earlier], 0.0).astype(float)
        odds *= (weights[n, : len(earlier)] * np.exp(scales[earlier] - scales[n - 1]))[
            :, None, None
        ]
        if n < len(times):
            z, j, gaps = place[n], tempo[n], times[n] - times[earlier, None]
            timing = _density_twin(gaps, lengths[:, z] * periods[n, j], spreads[j], noise)
            odds *= (timing * moves[:, z])[:, :, None] * drift[:, j]
        index = odds.argmax() if best else rng.choice(odds.size, p=odds.ravel() / odds.sum())
        lag, s, i = np.unravel_index(index, odds.shape)
        m = n - 1 - int(lag)
        lags[m:n], place[m:n], tempo[m:n], n = np.arange(lag + 1), s, i, m
    return rng, lags, place, tempo


@kernel(pt.lvector, pt.lvector, pt.lvector, twin=_trace_events, random=True)
def trace_events(
    rng: Generator, messages: Array, live: Array, scales: Array, times: Array, weights: Array,
    moves: Array, lengths: Array, drift: Array, periods: Array, spreads: Array, noise: Array,
    best: Array,
) -> tuple[Any, ...]:  # fmt: skip
    """Go back through the messages for an exact draw, or the best path: each event's count of
    loose events since an anchor, its place and its tempo."""
    events, places, tempi = messages.shape
    lags, place = np.zeros(events, np.int64), np.zeros(events, np.int64)
    tempo, viterbi, tails = np.zeros(events, np.int64), best.item() == 1, int(noise[1])
    odds, rows = (
        np.empty(weights.shape[1] * places * tempi),
        np.empty((weights.shape[1] * places, 2)),
    )
    n = events
    while n > 0:
        count, total, top, pick = 0, 0.0, 0.0, 0
        z, j = place[min(n, events - 1)], tempo[min(n, events - 1)]
        for m in range(n - 1, max(n - 1 - weights.shape[1], -1), -1):
            scale = weights[n, n - 1 - m] * math.exp(scales[m] - scales[n - 1])
            for s in range(places):
                if not live[m, s] or (n < events and moves[s, z] == 0.0):
                    continue
                weight = scale
                if n < events:
                    gap, mean = times[n] - times[m], lengths[s, z] * periods[n, j]
                    weight *= moves[s, z] * _density(gap, mean, spreads[j], noise[0], tails)
                for i in range(tempi):
                    share = weight * messages[m, s, i] * (drift[i, j] if n < events else 1.0)
                    total += share
                    odds[count * tempi + i] = total
                    if share > top:
                        top, pick = share, count * tempi + i
                rows[count, 0], rows[count, 1] = m, s
                count += 1
        if not viterbi:
            pick = int(np.searchsorted(odds[: count * tempi], (1.0 - rng.random()) * total))
        m = int(rows[pick // tempi, 0])
        for event in range(m, n):
            lags[event], place[event] = event - m, int(rows[pick // tempi, 1])
            tempo[event] = pick % tempi
        n = m
    return rng, lags, place, tempo
