"""Training: the language model and strums from annotated pieces, partials from isolated notes."""

from collections.abc import Sequence

import numpy as np
import scipy.fft

from amtzoo.errors import InputError
from amtzoo.models.guitar_fhsmm.annotations import chord_states, note_path, strum_times
from amtzoo.models.guitar_fhsmm.grid import Grid, require_common_time
from amtzoo.models.guitar_fhsmm.language import TABLES, Arrays, features, table
from amtzoo.models.guitar_fhsmm.parts import BAR, GUITAR, PITCHES, SILENT
from amtzoo.models.guitar_fhsmm.settings import PARTS
from amtzoo.models.protocol import Example
from amtzoo.music.notes import piano_roll
from amtzoo.music.spectrogram import hertz
from amtzoo.music.types import Audio, Transcription
from amtzoo.trained import Tables

PARTIALS = 20
NOTE_SECONDS = 0.4  # of an isolated note: about as long as notes last in a piece
PITCH_REACH = 5.0  # semitones over which the partials of recorded notes are averaged
SCALING_ROUNDS = 30
LEAST_PIECES = 2  # that have a strumming pattern, for it to enter the dictionary

type Arranged = tuple[Transcription, Grid]


def train(earlier: Arrays, examples: Sequence[Example]) -> Tables:
    """Tables from these examples. What they say nothing about is kept from `earlier`.

    Parameters
    ----------
    earlier : mapping of ndarray
        The tables to begin from.
    examples : sequence of Example
        Pieces in 4/4 with chords and beats, for the Θ of (7); single notes, for the means of (8).

    Returns
    -------
    Tables
    """
    pieces = {i: found for i, e in enumerate(examples) if (found := _arranged(e.reference))}
    notes = {
        i: e for i, e in enumerate(examples) if e.load_audio and len(e.reference.notes or ()) == 1
    }
    if not pieces and not notes:
        raise InputError(
            "guitar-fhsmm trains on pieces in 4/4 with chords and beats, or on isolated notes; "
            "give a folder of either"
        )
    arrays = dict(earlier)
    for part in PARTS:
        arrays |= _chain(part, list(pieces.values()))
    arrays |= _strumming(list(pieces.values()))
    for part in PITCHES:
        own = [e for e in notes.values() if ("bass" in e.corpus.lower()) == (part == "bass")]
        arrays |= {f"{part}_partials": _partials(own, PITCHES[part])} if own else {}
    return Tables(TABLES, arrays, tuple(examples[i].id for i in sorted({*pieces, *notes})))


def _arranged(piece: Transcription) -> Arranged | None:
    beats = piece.beats or ()
    if not piece.chords or sum(beat.position == 1 for beat in beats) < 2:
        return None
    try:
        require_common_time(beats)
    except InputError:
        return None
    return piece, Grid.of(beats, beats[0].time, beats[-1].time)


def _segments(states: np.ndarray, begins: np.ndarray, position: np.ndarray) -> np.ndarray:
    """The first tatum of each segment. One longer than a bar begins again at each bar line."""
    begins = begins | (np.diff(states, prepend=-2) != 0)
    firsts = np.flatnonzero(begins)
    lengths = np.diff(firsts, append=len(states))
    return np.flatnonzero(begins | (np.repeat(lengths > BAR, lengths) & (position == 0)))


def _chain(part: str, pieces: Sequence[Arranged]) -> dict[str, np.ndarray]:
    """Maximum likelihood for (2), (4) and (5), with a little smoothing."""
    silent = SILENT[part]
    moves = np.zeros((1 if part == "rhythm" else SILENT["rhythm"] + 1, silent + 1, silent + 1))
    durations = np.zeros((BAR, 2, BAR))
    for piece, grid in pieces:
        chords = chord_states(piece.chords or (), grid)
        if part == "rhythm":
            states, begins, context = chords, np.zeros(len(chords), bool), 0 * chords
        elif notes := [note for note in piece.kept if note.part == part]:
            states, begins = note_path(notes, part, grid)
            context = np.where(chords < 0, SILENT["rhythm"], chords)
        else:
            continue
        firsts = _segments(states, begins, grid.position)
        now, following = firsts[:-1], firsts[1:]
        known = (states[now] >= 0) & (states[following] >= 0) & (following - now <= BAR)
        now, following = now[known], following[known]
        np.add.at(moves, (context[following], states[now], states[following]), 1)
        np.add.at(
            durations, (grid.position[now], 1 * (states[now] == silent), following - now - 1), 1
        )
    if not moves.any():
        return {}
    # A position that is seldom seen borrows from where segments end in general.
    ends = (np.arange(BAR)[:, None] + np.arange(1, BAR + 1)) % BAR
    by_end = np.bincount(ends.ravel(), durations.sum(1).ravel()) + 1
    durations += (by_end[ends] / by_end.sum() * BAR)[:, None] + 0.01
    durations /= durations.sum(-1, keepdims=True)
    return {**_fit_weights(part, moves), f"{part}_durations": durations}


def _fit_weights(name: str, counts: np.ndarray) -> dict[str, np.ndarray]:
    """Iterative scaling: match each weight's expected count to the one seen, plus a half."""
    indices = {
        f"{name}_{feature}": np.broadcast_to(index, counts.shape).ravel()
        for feature, index in features(name).items()
    }
    weights = {key: np.ones(index.max() + 1) for key, index in indices.items()}
    for _ in range(SCALING_ROUNDS):
        for key, index in indices.items():
            expected = counts.sum(-1, keepdims=True) * table(weights, name)
            exposure = np.bincount(index, expected.ravel()) / weights[key]
            weights[key] = (np.bincount(index, counts.ravel()) + 0.5) / (exposure + 0.5)
    return weights


def _strumming(pieces: Sequence[Arranged]) -> dict[str, np.ndarray]:
    """Which pitches a rhythm guitar plays in each chord, and the dictionary of one-bar patterns."""
    voicings, patterns = np.zeros((SILENT["rhythm"], len(GUITAR))), []
    for piece, grid in pieces:
        if not (notes := [note for note in piece.kept if note.part == "rhythm"]):
            continue
        chords = chord_states(piece.chords or (), grid)
        named = (chords >= 0) & (chords < SILENT["rhythm"])
        roll = piano_roll(notes, grid.centres, GUITAR)[named]
        np.add.at(voicings, chords[named], roll * (1000 / max(roll.sum(), 1)))  # pieces weigh alike
        struck = np.isin(np.arange(len(chords)), grid.nearest_edge(strum_times(notes)))
        bars = [struck[n : n + BAR] for n in np.flatnonzero(grid.position[: 1 - BAR] == 0)]
        patterns += list({tuple(bar) for bar in bars if bar.any()})
    if not patterns:
        return {}
    found, uses = np.unique(patterns, axis=0, return_counts=True)
    common = np.argsort(-uses, kind="stable")[: (uses >= min(LEAST_PIECES, int(uses.max()))).sum()]
    return {**_fit_weights("voicing", voicings), "patterns": found[common].astype(np.int8)}


def _partials(notes: Sequence[Example], pitches: np.ndarray) -> np.ndarray:
    """Pitches x partials: amplitudes averaged over nearby notes, each instrument counting alike."""
    by_instrument: dict[str, list[tuple[int, np.ndarray]]] = {}
    for example in notes:
        assert example.load_audio and example.reference.notes
        pitch = example.reference.notes[0].pitch
        measured = _measure(example.load_audio(), pitch)
        by_instrument.setdefault(example.corpus, []).append((pitch, measured))
    total = np.zeros((len(pitches), PARTIALS))
    for recorded in by_instrument.values():
        played, amplitudes = (np.array(column) for column in zip(*recorded, strict=True))
        nearness = np.exp(-np.abs(pitches[:, None] - played) / PITCH_REACH)
        total += nearness @ amplitudes / nearness.sum(1).max()
    return total / np.maximum(total.sum(1, keepdims=True), 1e-30)


def _measure(audio: Audio, pitch: int) -> np.ndarray:
    """The relative amplitude of each partial, from the power within a third of f0 of it."""
    first = int(np.argmax(np.abs(audio.samples) > 0.1 * np.abs(audio.samples).max()))
    samples = audio.samples[first : first + round(NOTE_SECONDS * audio.rate)]
    power = np.abs(scipy.fft.rfft(samples * np.hanning(len(samples)))) ** 2
    multiples = scipy.fft.rfftfreq(len(samples), 1 / audio.rate) / hertz(pitch)
    near = np.abs(multiples - np.arange(1, PARTIALS + 1)[:, None]) < 1 / 3
    amplitudes = np.sqrt(near @ power)
    return amplitudes / max(amplitudes.sum(), 1e-30)
