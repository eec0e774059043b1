"""What chord-nmf is fitted to: a recording's counts, or a MIDI file's piano roll."""

from dataclasses import replace

import numpy as np

from amtzoo.errors import InputError
from amtzoo.inference.observation import Observation
from amtzoo.models.chord_nmf.settings import Settings
from amtzoo.models.parts.chords import chord_coords, triad_emission
from amtzoo.models.parts.front_end import compress, filterbank, observe_audio
from amtzoo.models.protocol import Inputs
from amtzoo.music.beats import tatum_edges
from amtzoo.music.notes import piano_roll
from amtzoo.music.spectrogram import hertz
from amtzoo.trained import Tables

PITCHES = np.arange(21, 105)  # the paper's K = 84: A0 to G#7
SPARSE = (0.01, 1.0)  # e and f; a draw from the paper's Beta(1e-9, 1) is 0, and never recovers
TABLES = "chord language model"
PARTIALS = 24
BETWEEN_PARTIALS = 1e-3  # the template's prior mean away from any partial, relative to its peak


def observe(settings: Settings, inputs: Inputs) -> Observation:
    """The spectrogram X of section III.A as counts, or the roll S of a MIDI file.

    Parameters
    ----------
    settings : Settings
    inputs : Inputs
        With beats, a unit of the roll is a tatum; without, it is a frame.

    Returns
    -------
    Observation
        Counts are frames x bins. Their constants add, to those of `language_constants`, each
        frame's `unit` (n_t), each pitch's `shift` in bins, and the `template`'s prior mean.
    """
    if inputs.audio is None:
        return observe_roll(settings, inputs)
    counts = observe_audio(settings, inputs)
    edges = _unit_edges(settings, inputs, counts.coords["time"])
    unit = np.clip(np.searchsorted(edges, counts.coords["time"], "right") - 1, 0, len(edges) - 2)
    coords, constants = language_constants(settings, edges, inputs.beats is not None, PITCHES)
    constants |= {
        "unit": unit,
        "shift": (PITCHES - PITCHES[0]) * settings.bins_per_semitone,
        "template": harmonic_template(settings),
    }
    return replace(
        counts, coords={**counts.coords, **coords}, constants={**counts.constants, **constants}
    )


def observe_roll(settings: Settings, inputs: Inputs) -> Observation:
    """The notes of a MIDI file, read at the centre of each frame or tatum."""
    if not settings.has_chords:
        raise InputError("a MIDI input is for finding chords; set prior=chord or prior=markov")
    start, end = inputs.span
    edges = _unit_edges(settings, inputs, np.arange(start, end, settings.hop))
    coords, constants = language_constants(settings, edges, inputs.beats is not None, PITCHES)
    roll = piano_roll(inputs.notes or (), coords["unit"], PITCHES)
    return Observation(roll.astype(np.int8), ("unit", "pitch"), coords, constants)


def _unit_edges(settings: Settings, inputs: Inputs, times: np.ndarray) -> np.ndarray:
    if inputs.beats is not None:
        return tatum_edges(inputs.beats, *inputs.span)
    return np.append(times, times[-1] + settings.hop) - settings.hop / 2


def language_constants(
    settings: Settings, edges: np.ndarray, at_tatums: bool, pitches: np.ndarray
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """The language model's coordinates and hyperparameters.

    Parameters
    ----------
    settings : Settings
    edges : ndarray, shape (units + 1,)
        Where each unit begins and the last one ends, s.
    at_tatums : bool
    pitches : ndarray, shape (pitches,)
        MIDI numbers.

    Returns
    -------
    coords, constants : dict
        The constants `emission` and `sparse` are the e and f of (13), with chords and without.
    """
    seconds = float(np.median(np.diff(edges)))
    coords = {
        "unit": (edges[:-1] + edges[1:]) / 2,
        "pitch": pitches,
        **chord_coords(2 if settings.prior == "markov" else 1),
    }
    constants = {
        "edges": edges,
        "at_tatums": np.array(int(at_tatums)),
        "sparse": np.array(SPARSE),
        "emission": emission_prior(settings, seconds, "tatum" if at_tatums else "frame"),
    }
    return coords, constants


def emission_prior(settings: Settings, seconds: float, level: str) -> np.ndarray:
    """The e and f of (13), or of (15) and (16): 2 x histories x qualities x intervals."""
    if settings.trained:
        return _trained_prior(settings, level)
    mean = triad_emission(settings.prior == "markov", seconds)
    if settings.triad_strength == 0:
        return np.stack([np.full_like(mean, value) for value in SPARSE])
    return settings.triad_strength * np.stack([mean, 1 - mean])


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


def harmonic_template(settings: Settings) -> np.ndarray:
    """The expected counts of a typical A0 in each bin; higher notes are shifts of it."""
    numbers = np.arange(1, PARTIALS + 1)
    peaks = filterbank(settings).response(hertz(PITCHES[0]) * numbers)
    magnitudes = np.sqrt(numbers ** (-2 * settings.partial_decay) @ peaks**2)
    shape = compress(settings, magnitudes)
    shape = shape + BETWEEN_PARTIALS * shape.max()
    return shape / shape.sum() * settings.note_share * settings.counts
