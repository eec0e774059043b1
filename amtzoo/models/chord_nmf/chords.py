"""From chord-nmf's posterior to chords, with their roots lined up across chains."""

import numpy as np
import xarray as xr

from amtzoo.inference.markov.hmm_kernels import viterbi
from amtzoo.inference.observation import Observation
from amtzoo.inference.run.posterior import Posterior
from amtzoo.models.chord_nmf.language import CHORDS, by_chord, root_shifts
from amtzoo.music.chords import chords_from_path
from amtzoo.music.types import Chord


def align(trace: xr.Dataset) -> xr.Dataset:
    """Rotate each chain's emissions so that interval 0 is the root. Under a flat prior, all twelve
    rotations of a quality have the same posterior."""
    if "emission" not in trace:
        return trace
    emission = trace["emission"].values.copy()
    for chain in emission:
        for quality, shift in enumerate(root_shifts(chain.mean(0))):
            chain[:, :, quality] = np.roll(chain[:, :, quality], -shift, axis=-1)
    return trace.assign(emission=trace["emission"].copy(data=emission))


def mean_chain(posterior: Posterior) -> tuple[np.ndarray, np.ndarray]:
    """The posterior means of the initial and transition probabilities, in aligned labels."""
    initial, transitions = [], []
    for i, emission in enumerate(posterior.thinned["emission"].values):
        shifts = root_shifts(emission.mean(0))
        order = np.concatenate([12 * q + np.roll(np.arange(12), s) for q, s in enumerate(shifts)])
        initial.append(posterior.mean["initial"].values[i][order])
        transitions.append(posterior.mean["transitions"].values[i][np.ix_(order, order)])
    return np.mean(initial, 0, dtype=float), np.mean(transitions, 0, dtype=float)


def cell_weights(roll: np.ndarray, histories: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each history, the weight of each cell as a 1 and as a 0: (40)-(43) before their sums."""
    before = np.vstack([np.zeros_like(roll[:1]), roll[:-1]])
    applies = [1 - before, before] if histories == 2 else [np.ones_like(roll)]
    return [(share * roll, share * (1 - roll)) for share in applies]


def best_path(roll: np.ndarray, pitches: np.ndarray, posterior: Posterior) -> np.ndarray:
    """The Viterbi path of a roll, or of its posterior mean, under the mean language model."""
    emission = np.clip(posterior.average("emission"), 1e-9, 1 - 1e-9)
    loglik = np.zeros((len(roll), CHORDS))
    for table, (on, off) in zip(emission, cell_weights(roll, len(emission)), strict=True):
        probability = by_chord(table, pitches)
        loglik += on @ np.log(probability).T + off @ np.log1p(-probability).T
    # One path is too little work to be worth compiling, so the twin finds it.
    return viterbi.twin(loglik, *mean_chain(posterior))


def decode_chords(observation: Observation, posterior: Posterior) -> tuple[Chord, ...]:
    given = "pitch" in observation.dims
    roll = observation.data.astype(float) if given else posterior.average("roll")
    path = best_path(roll, observation.coords["pitch"], posterior)
    # The model has no state for silence, so the time before and after the music is marked here.
    heard = roll.max(1) > 0.5
    inside = np.maximum.accumulate(heard) & np.maximum.accumulate(heard[::-1])[::-1]
    edges = np.maximum(observation.constants["edges"], 0)
    return chords_from_path(np.where(inside, path, -1), edges)
