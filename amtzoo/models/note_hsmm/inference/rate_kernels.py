"""Kernels for the rate that `NoteChains` make: `row_kernel` describes the states and the spectra.

Few keys sound at once, so these work from the states and never build the matrix of gains. The rest
of the rate is `gains @ others`, where few of the `others` reach any one bin. They travel as
`(parts, values)`: for each bin, down a column, the parts that reach it and their values there.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy import ndarray as Array
from numpy.random import Generator

from amtzoo.inference.compile.op import inlined, kernel, of_data
from amtzoo.inference.compile.vector import log, look_up, new_stream, uniform
from amtzoo.inference.poisson.count_kernels import BINS, frames_of
from amtzoo.models.note_hsmm.inference.twins import gains_twin


@kernel(pt.dmatrix, twin=gains_twin)
def note_gains(states: Array, levels: Array, stages: Array) -> Array:
    """Frames x (keys x stages): each sounding key's level, in the column of its stage."""
    gains = np.zeros((states.shape[0], states.shape[1] * len(stages)))
    for t in range(states.shape[0]):
        for k in range(states.shape[1]):
            if states[t, k] > 0:
                stage, level = divmod(states[t, k] - 1, len(levels))
                gains[t, k * len(stages) + stage] = levels[level]
    return gains


@of_data(pt.TensorType("uint32", (None, None)), pt.dmatrix)
def by_bin(others: Array) -> tuple[Array, Array]:
    """A parts x bins matrix as `(parts, values)`."""
    parts = np.argsort(others == 0, axis=0, kind="stable")[: (others != 0).sum(0).max()]
    return parts.astype(np.uint32), np.take_along_axis(others, parts, 0)


def _thin_events(starts: Array, bins: Array, share: Array) -> tuple[Array, Array]:
    kept = np.floor(np.arange(len(bins) + 1) * share).astype(np.int64)
    return kept[starts], bins[np.diff(kept) > 0]


@kernel(pt.lvector, BINS, twin=_thin_events)
def thin_events(starts: Array, bins: Array, share: Array) -> tuple[Array, Array]:
    """Keep this share of the events, evenly spaced."""
    kept, new_starts, step = np.empty(len(bins) + 1, np.uint32), starts.copy(), share.item()
    for event in range(len(bins)):
        kept[np.uint64(event * step)] = bins[event]
    for t in range(len(starts)):
        new_starts[t] = int(starts[t] * step)
    return new_starts, kept[: new_starts[-1]]


def _shares(starts: Array, bins: Array, states: Array, levels: Array, *sound: Array) -> Array:
    """Events x (keys + other parts): what each adds to the event's rate."""
    spectra, gains, parts, values = sound
    frames, others = frames_of(starts), np.zeros((gains.shape[1], spectra.shape[2]))
    np.put_along_axis(others, parts.astype(int), values, 0)
    stage, level = np.divmod(states - 1, len(levels))
    played = np.where(states > 0, levels[level], 0)[frames]
    notes = played * spectra[np.arange(len(spectra)), stage[frames], bins[:, None]]
    return np.hstack([notes, gains[frames] * others.T[bins]])


@inlined
def _running_rates(t: int, events: Any, notes: Any, rest: Any, work: Any) -> int:
    """Fill `running[i]` with the rates of frame `t`'s events from its first `i` parts: the sounding
    keys, which go to `keys` and whose number is returned, and then the others."""
    (starts, bins), (states, levels, spectra), (gains, parts, values) = events, notes, rest
    running, found, keys = work
    first, count, i = np.uint64(starts[t]), np.uint64(starts[t + 1] - starts[t]), 0
    for k in range(states.shape[1]):
        if states[t, k] > 0:
            stage, level = divmod(states[t, k] - 1, len(levels))
            look_up(spectra[k, stage], bins, starts[t], starts[t + 1] - starts[t], found)
            gain = levels[level]
            for n in range(count):
                running[i + 1, n] = running[i, n] + gain * found[n]
            keys[i], i = k, i + 1
    for j in range(len(parts)):
        for n in range(count):
            f = bins[first + n]
            running[i + j + 1, n] = running[i + j, n] + gains[t, parts[j, f]] * values[j, f]
    return i


@kernel(pt.dvector, twin=lambda *arguments: _shares(*arguments).sum(1))
def note_rates(
    starts: Array,
    bins: Array,
    states: Array,
    levels: Array,
    spectra: Array,
    gains: Array,
    parts: Array,
    values: Array,
) -> Array:
    """The rate at each event."""
    rates, most, size = np.empty(len(bins)), np.diff(starts).max(), len(spectra) + len(parts) + 1
    work = np.zeros((size, most)), np.empty(most, np.float32), np.empty(size, np.int64)
    notes, rest = (states, levels, np.ascontiguousarray(spectra)), (gains, parts, values)
    for t in range(len(states)):
        last = _running_rates(t, (starts, bins), notes, rest, work) + len(parts)
        for n in range(np.uint64(starts[t + 1] - starts[t])):
            rates[np.uint64(starts[t]) + n] = work[0][last, n]
    return rates


@kernel(pt.dvector, twin=lambda rates: np.log(rates).sum(keepdims=True))
def sum_of_logs(rates: Array) -> Array:
    """As a vector of one."""
    total, rates = 0.0, np.ascontiguousarray(rates)
    for i in range(len(rates)):
        total += log(rates[i])
    return np.full(1, total)


def _allocate_notes(rng: Generator, starts: Array, bins: Array, *sound: Array) -> tuple[Any, ...]:
    running, (keys, _, width) = _shares(starts, bins, *sound).cumsum(1), sound[2].shape
    part = (running < rng.random((len(bins), 1)) * running[:, -1:]).sum(1)
    by_key, by_gain, is_note = np.zeros((keys, width)), np.zeros(sound[3].shape), part < keys
    np.add.at(by_key, (part[is_note], bins[is_note]), 1)
    np.add.at(by_gain, (frames_of(starts)[~is_note], part[~is_note] - keys), 1)
    return rng, by_key, by_gain


@kernel(pt.dmatrix, pt.dmatrix, twin=_allocate_notes, random=True)
def allocate_notes(
    rng: Generator,
    starts: Array,
    bins: Array,
    states: Array,
    levels: Array,
    spectra: Array,
    gains: Array,
    parts: Array,
    values: Array,
) -> tuple[Any, ...]:
    """Give each event to one part. Returns the keys' counts by bin, and the others' by frame."""
    by_key, by_gain = np.zeros((len(spectra), spectra.shape[2])), np.zeros(gains.shape)
    most, size = np.diff(starts).max(), len(spectra) + len(parts) + 1
    running, keys = np.zeros((size, most)), np.empty(size, np.int64)
    work, drawn = (running, np.empty(most, np.float32), keys), np.empty(most)
    notes, rest = (states, levels, np.ascontiguousarray(spectra)), (gains, parts, values)
    chosen = np.empty(most, np.int64)
    for t in range(len(states)):
        sounding, count = (
            _running_rates(t, (starts, bins), notes, rest, work),
            starts[t + 1] - starts[t],
        )
        last, stream = sounding + len(parts), new_stream(rng)
        for n in range(count):
            drawn[n], chosen[n] = uniform(stream, n) * running[last, n], 0
        for i in range(1, last):
            for n in range(count):
                chosen[n] += running[i, n] < drawn[n]
        for n in range(count):
            f, i = bins[starts[t] + n], chosen[n]
            if i < sounding:
                by_key[keys[i], f] += 1.0
            else:
                by_gain[t, parts[i - sounding, f]] += 1.0
    return rng, by_key, by_gain


def _played(states: Array, levels: Array, patches: Array, seen: Array, kind: Array) -> Array:
    gains = gains_twin(states, levels, np.arange(patches.shape[1]))
    return ((gains.T @ seen[kind]).reshape(patches.shape) * patches).sum(1)


@kernel(pt.dmatrix, twin=_played)
def played(states: Array, levels: Array, patches: Array, seen: Array, kind: Array) -> Array:
    """Keys x bins: the counts that these patches would add, where frame `t` has `seen[kind[t]]`."""
    (keys, stages, width), patches = patches.shape, np.ascontiguousarray(patches)
    gains, out = np.zeros((len(seen), keys, stages)), np.zeros((keys, width))
    for t in range(len(states)):
        for k in range(keys):
            if states[t, k] > 0:
                stage, level = divmod(states[t, k] - 1, len(levels))
                gains[kind[t], k, stage] += levels[level]
    for row, k, stage in np.ndindex(gains.shape):
        gain = gains[row, k, stage]
        if gain > 0.0:
            for f in range(width):
                out[k, f] += gain * seen[row, f] * patches[k, stage, f]
    return out


@kernel(pt.dtensor3, twin=lambda spectra, seen: np.einsum("ksf,uf->uks", spectra, seen))
def note_exposure(spectra: Array, seen: Array) -> Array:
    """For each row of `seen`, the counts that a gain of 1 causes in each key and stage."""
    spectra, out = np.ascontiguousarray(spectra), np.empty((len(seen), *spectra.shape[:2]))
    for row, k, stage in np.ndindex(out.shape):
        total = 0.0
        for f in range(seen.shape[1]):
            total += seen[row, f] * spectra[k, stage, f]
        out[row, k, stage] = total
    return out
