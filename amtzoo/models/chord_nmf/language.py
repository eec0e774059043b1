"""The language model, (7)-(16): chords, and the prior that they put on the piano roll."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from amtzoo.errors import InputError
from amtzoo.inference.compile.graph import Tensor
from amtzoo.inference.markov.markov_chain import MarkovChain
from amtzoo.inference.observation import Observation
from amtzoo.inference.roll.binary_chains import BinaryChains
from amtzoo.models.chord_nmf.settings import Settings
from amtzoo.models.tables import Tables

CHORDS = 24  # C major ... B major, C minor ... B minor
STAY = 0.99  # a chord's probability of lasting another frame
UNIFORM = 0.0625  # the uniform prior's probability of any cell
SPARSE = (0.01, 1.0)  # the paper's Beta(1e-9, 1) underflows to 0 and never recovers
TABLES = "chord language model"

# How well each interval above the root suits a major and a minor chord: 1 for the triad's own
# notes, less for the scale's, least for the rest.
SUITS = np.array(
    [
        [1, 0.04, 0.15, 0.04, 1, 0.15, 0.06, 1, 0.04, 0.15, 0.2, 0.12],
        [1, 0.04, 0.15, 1, 0.04, 0.15, 0.04, 1, 0.12, 0.08, 0.15, 0.08],
    ]
)


def has_chords(settings: Settings) -> bool:
    return settings.prior in ("chord", "markov")


def triad_emission(settings: Settings, seconds: float) -> np.ndarray:
    """Likely probabilities of a cell, history x quality x interval, for units of so many seconds.

    The history is one for an independent prior. For a Markov one it is: after silence, after sound.
    """
    if settings.prior != "markov":
        return 0.12 * SUITS[None]
    ends = seconds / (0.15 + 0.35 * SUITS)  # chord notes last longer
    return np.stack([-np.expm1(-0.25 * seconds * SUITS), np.exp(-ends)])


def emission_prior(settings: Settings, seconds: float, level: str) -> np.ndarray:
    """The Beta parameters of (13), or of (15) and (16), stacked on a first axis of two."""
    likely = triad_emission(settings, seconds)
    if settings.trained:
        return _trained_prior(settings, level)
    if settings.triad_strength == 0:
        return np.stack([np.full_like(likely, value) for value in SPARSE])
    return settings.triad_strength * np.stack([likely, 1 - likely])


def _trained_prior(settings: Settings, level: str) -> np.ndarray:
    assert settings.trained
    arrays = Tables.load(settings.trained, TABLES).arrays
    if f"{settings.prior}_{level}" not in arrays:
        raise InputError(
            f"{settings.trained}: it has no {level}-level table for prior={settings.prior}; "
            "train with that prior, and for tatums on pieces that have beats"
        )
    if settings.prior == "markov" and level == "frame" and arrays["hop"] != settings.hop:
        raise InputError(f"{settings.trained}: it was trained at hop={arrays['hop']}; set that hop")
    return arrays[f"{settings.prior}_{level}"]


def root_shifts(emission: np.ndarray) -> list[int]:
    """For each quality, by how many semitones the table's root lies above where it is labelled."""
    onsets = emission[0] - emission[0].mean(-1, keepdims=True)
    return [
        int(np.argmax([np.roll(onsets[quality], -shift) @ SUITS[quality] for shift in range(12)]))
        for quality in (0, 1)
    ]


def by_chord(emission: Tensor, pitches: np.ndarray) -> Tensor:
    """(10): a quality x interval table, rotated to each root and copied to each octave."""
    chords = np.arange(CHORDS)[:, None]
    return emission.flatten()[chords // 12 * 12 + (pitches - chords) % 12]


def declare_chords(at_tatums: bool, units: Tensor) -> Tensor:
    """(7), (8), (11) and (12), with the paper's hyperparameters for each level."""
    same = np.eye(CHORDS, dtype=bool)
    initial = pm.Dirichlet("initial", np.ones(CHORDS), dims="chord", default_transform=None)
    if at_tatums:
        moves = pm.Dirichlet("moves", np.where(same, 1.0, 0.2), default_transform=None)
        transitions = moves
    else:
        moves = pm.Dirichlet("moves", np.ones((CHORDS, CHORDS - 1)), default_transform=None)
        place = np.maximum(np.cumsum(~same).reshape(same.shape) - 1, 0)
        transitions = pt.where(same, STAY, (1 - STAY) * moves.flatten()[place])
    return MarkovChain("chords", initial, transitions, units, dims="unit")


def declare_roll(settings: Settings, observation: Observation, observed: Tensor | None) -> Tensor:
    """The piano roll, units x pitches, under one of the paper's five priors."""
    pitches, constants = observation.coords["pitch"], observation.constants
    roll = {"dims": ("unit", "pitch"), "observed": observed, "dtype": "int8"}
    if settings.prior == "uniform":
        return pm.Bernoulli("roll", UNIFORM, **roll)
    if settings.prior == "sparse":
        use = pm.Beta("pitch_use", *constants["sparse"], dims="pitch", default_transform=None)
        return pm.Bernoulli("roll", use, **roll)
    if settings.prior == "key":
        profile = pm.Beta("key_profile", *constants["sparse"], shape=12, default_transform=None)
        return pm.Bernoulli("roll", profile[pitches % 12], **roll)

    units = pm.modelcontext(None).dim_lengths["unit"]
    chords = declare_chords(bool(constants["at_tatums"]), units)
    dims = ("history", "quality", "interval")
    emission = pm.Beta("emission", *constants["emission"], dims=dims, default_transform=None)
    if settings.prior == "chord":
        return pm.Bernoulli("roll", by_chord(emission[0], pitches)[chords], **roll)  # (9)
    start, stay = (by_chord(emission[before], pitches)[chords] for before in (0, 1))
    return BinaryChains("roll", start, stay, **roll)  # (14)
