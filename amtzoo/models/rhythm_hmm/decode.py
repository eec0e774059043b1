"""From one path through the bars to written notes and beats: step (5) of section 2.2."""

from dataclasses import replace

import numpy as np

from amtzoo.inference.observation import Observation
from amtzoo.models.parts.score_settings import sharps_of
from amtzoo.models.rhythm_hmm.observe import notes_of
from amtzoo.models.rhythm_hmm.settings import Settings
from amtzoo.models.rhythm_hmm.vocabulary import BARS, METERS, TICKS, beats_in
from amtzoo.music.types import Beat, Note, Score, Transcription

STRAY_SECONDS = 0.08  # from audio, a loose chord so far from every anchor is left out of the score
RINGING = {"midi": 0.0, "audio": 0.08}  # s for which a note still sounds after its key's release
LINE_SEMITONES, LEGATO = 5, 3.0  # the widest step in one line, and the longest overlap as a factor
HELD = 0.85  # share of its written length for which a key is taken to be held


def write_down(
    settings: Settings,
    observation: Observation,
    path: dict[str, np.ndarray],
    values: np.ndarray | None,
) -> Transcription:
    """The input's notes with their places in the score, the beats, and the score itself.

    Parameters
    ----------
    settings : Settings
    observation : Observation
    path : dict of (chords,)
        Each chord's `lag`, `place` and `beat_seconds`.
    values : (chords, ticks), or None for a point estimate
        The probability of each note value for the move into a chord, with 0 ticks for a loose one.
    """
    tables, times = observation.constants, observation.coords["chord"]
    anchors = np.flatnonzero(path["lag"] == 0)
    place, pace = path["place"][anchors], path["beat_seconds"][anchors] / TICKS
    meter = tables["meter_of"][place[0]]
    bar, moves = BARS[meter], tables["lengths"][place[:-1], place[1:]].astype(int)
    # No move is longer than a bar, so a longer silence gets its whole bars back here.
    silent = ((np.diff(times[anchors]) / pace[:-1] - moves) / bar + 0.2).clip(0)
    ticks = tables["position"][place[0]] + np.append(0, np.cumsum(moves + bar * silent.astype(int)))
    # Beyond the last anchor its tempo goes on.
    clock = np.append(times[anchors], times[anchors[-1]] + 2 * bar * pace[-1])
    count = np.append(ticks, ticks[-1] + 2 * bar)

    signature = tuple(map(int, settings.meter.split("/"))) if settings.meter else METERS[meter]
    quarters = 4 * signature[0] / signature[1] / int(bar)  # in a tick
    nearest = ((times[anchors][:-1] + times[anchors][1:]) / 2).searchsorted(times)
    stray = (np.abs(times - times[anchors][nearest]) > STRAY_SECONDS) & (settings.origin == "audio")
    sure = None
    if values is not None:  # of the value that starts at each chord; the last has the one before
        sure = values[anchors[1:], moves] if len(moves) else np.ones(1)
        sure = sure[np.minimum(nearest, len(sure) - 1)]

    beat_ticks = np.arange(0, count[-1] + 1, TICKS)
    ends, chords = np.union1d(ticks, beat_ticks), iter(tables["chord_of"])
    notes, played = [], notes_of(observation)
    written: dict[tuple[int, int], Note] = {}  # a key is struck once at an onset
    line = ticks[nearest[tables["chord_of"]]], np.array([n.pitch for n in played if n.kept])
    for note in played:
        note = replace(note, score_onset=None, score_duration=None)
        if note.kept and not stray[chord := next(chords)]:
            begin = int(ticks[nearest[chord]])
            held = np.interp(note.offset - RINGING[settings.origin], clock, count) - begin
            held = _until_next_in_line(note.pitch, begin, held, *line)
            end = _written_end(begin, held, ends)
            note = replace(
                note, score_onset=begin * quarters, score_duration=(end - begin) * quarters
            )
            in_score = note if sure is None else _with_probability(note, float(sure[chord]))
            written.setdefault((begin, note.pitch), in_score)
            if sure is not None:
                probability = in_score.probability if note.probability is None else note.probability
                note = replace(note, probability=probability, posterior=float(sure[chord]))
        notes.append(note)

    beats = tuple(
        Beat(float(np.interp(tick, count, clock)), tick // TICKS % beats_in(signature[0]) + 1)
        for tick in beat_ticks.tolist()
        if ticks[0] <= tick <= ticks[-1]
    )
    tempo = 60 * quarters / float(np.median(pace))
    sharps = sharps_of(settings.key) if settings.key else None
    score = Score(tuple(written.values()), (signature[0], signature[1]), tempo, sharps)
    return Transcription(tuple(notes), beats=beats, score=score)


def _with_probability(note: Note, of_value: float) -> Note:
    """In the score, a note is as sure as its being there and its value together."""
    return replace(
        note, probability=of_value * (1 if note.probability is None else note.probability)
    )


def _until_next_in_line(
    pitch: int, begin: int, held: float, onsets: np.ndarray, pitches: np.ndarray
) -> float:
    """Legato notes overlap. One that does not far outlast the next note near it ends there."""
    later = slice(*onsets.searchsorted([begin, begin + held], "right"))
    gaps = onsets[later][np.abs(pitches[later] - pitch) <= LINE_SEMITONES] - begin
    return HELD * gaps[0] if len(gaps) and held < LEGATO * gaps[0] else held


def _written_end(begin: int, held: float, ends: np.ndarray) -> int:
    """The later onset or beat that suits a key held for `held` ticks.

    A short note fills the time to the next onset, where that is within a beat. A longer one ends
    on a beat, or at an onset that leaves it a plain value.
    """
    later = ends[ends.searchsorted(begin, "right") :][:64]
    lengths = later - begin
    plain = np.isin(lengths, (6, 8, 12, 16, 18, 24, 36)) & (begin % np.minimum(lengths, 12) == 0)
    fits = plain | (later % TICKS == 0)
    fits[0] = True
    distance = np.abs(np.log(lengths * HELD / max(held, 0.5)))
    return int(later[fits][distance[fits].argmin()])
