"""A first reading of the recording, frame by frame, to start the chains and to find beats.

A plain NMF with the note templates says how much of each pitch a frame has. Simple rules turn that
into a score for each state of each part, in nats, so that the language model can weigh it.
"""

import numpy as np

from amtzoo.inference.observation import Observation
from amtzoo.inference.poisson.nmf import fit_gains
from amtzoo.models.guitar_fhsmm.language import Arrays
from amtzoo.models.guitar_fhsmm.parts import PITCHES, RANGE, chord_degrees

ITERATIONS = 15
NATS_A_SECOND = {"rhythm": 50.0, "lead": 75.0, "bass": 150.0}
REST_SHARE = {"lead": 0.06, "bass": 0.04}  # of a frame's counts: a weaker note loses to a rest
NO_CHORD = -0.3  # its score, where a chord that fits as well as chance scores 0
FIFTH_PARTIAL, FIFTH_SHARE = 28, 0.25  # semitones above its note, and how much is put down to it
LOW_WEIGHT = 0.3  # of the low notes, which tell a chord from its relative
LOW_ODDS = {0: 8.0, 7: 3.0, 4: 2.0, 12: 8.0, 19: 3.0, 15: 2.0}  # by chord degree; others have 1


def pitch_shares(counts: Observation, templates: Arrays, per_frame: float) -> np.ndarray:
    """Frames x RANGE: each pitch's counts, as a share of a typical frame's."""
    spectra = np.vstack([templates["lead"], templates["bass"], templates["noise"]])
    ones = np.ones((len(counts.data), len(spectra)))
    gains = fit_gains(counts.data, counts.seen, spectra, ones, ITERATIONS)
    pitches = np.concatenate([PITCHES["lead"], PITCHES["bass"]])
    return gains[:, :-1] @ (pitches[:, None] == RANGE) / per_frame


def state_scores(shares: np.ndarray, trained: Arrays, hop: float) -> dict[str, np.ndarray]:
    """For each part, frames x states."""
    # What sounds all the time is accompaniment, and the low strings are seldom the lead's.
    lead = np.maximum(shares - shares.mean(0) / 2, 0) * np.interp(RANGE, [45, 60], [0.2, 1])
    bass = shares * np.interp(RANGE, [43, 55], [1, 0.3])
    scores = {"rhythm": _chord_scores(shares, trained)}
    for part, strength in {"lead": lead, "bass": bass}.items():
        rest = np.full(len(shares), REST_SHARE[part])
        scores[part] = np.log(np.column_stack([strength[:, PITCHES[part] - RANGE[0]], rest]) + 0.01)
    return {part: NATS_A_SECOND[part] * hop * score for part, score in scores.items()}


def _chord_scores(shares: np.ndarray, trained: Arrays) -> np.ndarray:
    # A distorted string's fifth partial would make every power chord major.
    shares = shares - FIFTH_SHARE * np.pad(shares[:, :-FIFTH_PARTIAL], [(0, 0), (FIFTH_PARTIAL, 0)])
    shares = np.maximum(shares, 0)
    low_odds = np.array([LOW_ODDS.get(degree, 1.0) for degree in range(24)])
    # Halfway from the trained voicings to plain triads, and then flattened.
    odds = trained["voicing_degree"] / trained["voicing_degree"].max() + 0.7 * (low_odds > 1) + 0.7
    everything = np.sqrt(shares * np.interp(RANGE, [40, 52], [3, 1]))
    low = shares * np.interp(RANGE, [45, 57], [1, 0])
    scores = _match(everything, odds) + LOW_WEIGHT * _match(low, low_odds)
    return np.column_stack([scores, np.full(len(shares), NO_CHORD)])


def _match(amounts: np.ndarray, odds: np.ndarray) -> np.ndarray:
    """How much better than chance each chord predicts the pitch classes of these amounts."""
    chroma = amounts @ np.eye(12)[RANGE % 12]
    chroma /= chroma.sum(1, keepdims=True) + 0.05  # a near-silent frame says little
    profiles = odds[chord_degrees(np.arange(12))[:-1]]
    return chroma @ np.log(profiles / profiles.mean(1, keepdims=True)).T
