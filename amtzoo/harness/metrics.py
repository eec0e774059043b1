"""Scores of an estimated transcription against a reference.

All are in percent, except those whose name ends in `_ms`. mir_eval does the matching. It is
imported on first use, which takes about a second.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from amtzoo.errors import InputError
from amtzoo.harness.score_metrics import (
    note_values,
    pair_notes,
    timing_scores,
    velocity_correlation,
)
from amtzoo.music.beats import tatum_edges
from amtzoo.music.chords import triad_index
from amtzoo.music.notes import piano_roll
from amtzoo.music.types import Beat, Chord, Note, Transcription

FRAME = 0.01  # seconds
BEAT_SECONDS = 30.0  # for how long beats and note values are scored
PARTS = ("lead", "bass", "rhythm")

_PITCHES = np.arange(128)
_INSTANT = (
    1e-6  # seconds given to a note of no length, which performances have and mir_eval refuses
)
_LARGEST_TABLE = 4000**2  # pairs of notes; mir_eval takes about 25 bytes for each
_PEDAL = "notes held by the sustain pedal"
_FRAMES = f"of (frame, pitch) pairs on a 10 ms grid; {_PEDAL}"
_ONSETS = "of notes with the right pitch and an onset within 50 ms"
_TATUMS = f"of (tatum, pitch) pairs that sound for most of a quarter of a beat; {_PEDAL}"
_PAIRS = "over notes paired one to one by pitch and time"
_MEASURES = {"precision": "Precision", "recall": "Recall", "f": "F-measure"}

METRICS: dict[str, str] = {
    **{f"frame_{key}": f"{name} {_FRAMES}" for key, name in _MEASURES.items()},
    **{f"onset_{key}": f"{name} {_ONSETS}; offsets ignored" for key, name in _MEASURES.items()},
    "onset_offset_f": f"F-measure {_ONSETS} and an offset within 50 ms or 20% of the note's "
    f"length; {_PEDAL}",
    "onset_velocity_f": f"F-measure {_ONSETS} and a rescaled velocity within 10%; offsets ignored",
    "chords": "Share of time with the right major or minor triad (majmin), with no relabelling",
    "chords_best_rotation": "Share of time with the right triad after the best rotation of the "
    "major and of the minor labels, or their swap; chosen in hindsight",
    "beat_f": "F-measure of beats within 70 ms, over the first 30 s with nothing trimmed",
    "downbeat_f": "F-measure of downbeats within 70 ms, over the first 30 s with nothing trimmed",
    **{f"tatum_{key}": f"{name} {_TATUMS}" for key, name in _MEASURES.items()},
    "tatum_onset_f": "F-measure of notes with the right pitch and the same nearest tatum boundary",
    **{
        f"{part}_f": f"F-measure of the {part} part's (tatum, pitch) pairs at tatum centres, "
        f"four between neighbouring beats; {_PEDAL}"
        for part in PARTS
    },
    "note_values": "Share of the intervals between neighbouring score onsets that are within 1% of "
    "the score's under the best single scale, over 30 s from the first note",
    "onset_error_ms": f"Median onset error in milliseconds {_PAIRS}",
    "onset_within_50": "Share of the played notes whose paired note starts within 50 ms",
    "onset_within_20": "Share of the played notes whose paired note starts within 20 ms",
    "offset_error_ms": f"Median offset error in milliseconds {_PAIRS}; {_PEDAL}",
    "onset_coverage_90": f"Share of true onsets inside the stated 90% interval, {_PAIRS}",
    "velocity_correlation": "Pearson's correlation of velocities over paired notes, times 100",
}


def evaluate(
    estimate: Transcription, reference: Transcription, skip: float = 0.0
) -> dict[str, float]:
    """Those METRICS for which both sides have the material, less the first `skip` seconds."""
    start, end = common_span(estimate, reference)
    if skip and not 0 < skip < end - start:
        raise InputError(f"cannot skip {skip:g} s of a passage of {end - start:g} s; skip less")
    start += skip
    scores: dict[str, float] = {}
    if estimate.notes is not None and reference.notes is not None:
        scores |= _note_scores(estimate.kept, reference.kept, reference.beats or (), start, end)
    estimate, reference = cut(estimate, start, end), cut(reference, start, end)
    if estimate.chords is not None and reference.chords is not None:
        scores |= _chord_scores(estimate.chords, reference.chords, start, end)
    if estimate.beats is not None and reference.beats is not None:
        scores |= _beat_scores(estimate.beats, reference.beats, start + BEAT_SECONDS)
    return {
        key: round(float(scores[key]) * (1 if key.endswith("_ms") else 100), 10)
        for key in METRICS
        if key in scores
    }


def common_span(estimate: Transcription, reference: Transcription) -> tuple[float, float]:
    """The seconds that the known spans share; without any, from 0 to the later side's end."""
    spans = [side.span for side in (estimate, reference) if side.span is not None]
    if not spans:
        return 0.0, max(_last_time(estimate), _last_time(reference))
    start, end = max(span[0] for span in spans), min(span[1] for span in spans)
    if end <= start:
        raise InputError(
            f"estimate and reference share no time: one ends at {end:g} s, the other starts at "
            f"{start:g} s; give the reference of the same recording"
        )
    return start, end


def _last_time(side: Transcription) -> float:
    ends = [max(note.offset, note.onset + _INSTANT) for note in side.kept]
    ends += [chord.end for chord in side.chords or ()]
    ends = ends or [beat.time + 0.07 for beat in side.beats or ()]  # the tolerance
    return float(max(ends, default=0.0))


def cut(transcription: Transcription, start: float, end: float) -> Transcription:
    """What lies from `start` to `end`, in seconds. Notes and chords that cross are shortened."""
    notes, chords, beats = transcription.notes, transcription.chords, transcription.beats
    if notes is not None:
        notes = tuple(
            replace(note, onset=max(note.onset, start), offset=min(note.offset, end))
            for note in notes
            if note.onset < end and (note.offset > start or note.onset >= start)
        )
    if chords is not None:
        clipped = (Chord(max(c.start, start), min(c.end, end), c.label) for c in chords)
        chords = tuple(chord for chord in clipped if chord.end > chord.start)
    if beats is not None:
        beats = tuple(beat for beat in beats if start <= beat.time <= end)
    return Transcription(notes, chords, beats, (start, end))


def match_notes(
    estimate_notes: Sequence[Note], reference_notes: Sequence[Note]
) -> list[tuple[int, int]]:
    """(estimate index, reference index) of the notes that onset F pairs, one to one."""
    return _match(estimate_notes, reference_notes, offset_ratio=None)


def _arrays(notes: Sequence[Note]) -> tuple[np.ndarray, np.ndarray]:
    """mir_eval's form: (onset, offset) in seconds, and pitches in Hz."""
    from mir_eval.util import midi_to_hz

    intervals = np.array([(n.onset, max(n.offset, n.onset + _INSTANT)) for n in notes], dtype=float)
    return intervals, midi_to_hz(np.array([note.pitch for note in notes], dtype=float))


def _match(
    estimate: Sequence[Note], reference: Sequence[Note], offset_ratio: float | None
) -> list[tuple[int, int]]:
    from mir_eval import transcription

    # A pitch at a time, because mir_eval builds tables of every note against every other.
    by_pitch: dict[int, tuple[list[int], list[int]]] = defaultdict(lambda: ([], []))
    for side, notes in enumerate((estimate, reference)):
        for index, note in enumerate(notes):
            by_pitch[note.pitch][side].append(index)
    pairs = []
    for found, true in by_pitch.values():
        if found and true:
            matches = transcription.match_notes(
                *_arrays([reference[i] for i in true]),
                *_arrays([estimate[i] for i in found]),
                offset_ratio=offset_ratio,
            )
            pairs += [(found[j], true[i]) for i, j in matches]
    return sorted(pairs)


def _f_measure(hits: int, found: int, true: int) -> float:
    return 2 * hits / max(found + true, 1)


def _measures(name: str, hits: int, found: int, true: int) -> dict[str, float]:
    return {
        f"{name}_precision": hits / max(found, 1),
        f"{name}_recall": hits / max(true, 1),
        f"{name}_f": _f_measure(hits, found, true),
    }


def _counts(found: np.ndarray, true: np.ndarray) -> tuple[int, int, int]:
    return int((found & true).sum()), int(found.sum()), int(true.sum())


def _note_scores(
    estimate: Sequence[Note],
    reference: Sequence[Note],
    beats: Sequence[Beat],
    start: float,
    end: float,
) -> dict[str, float]:
    # The nudge keeps a boundary that lies on the grid in one frame, however it was rounded.
    times = start + FRAME * np.arange(math.ceil((end - start) / FRAME - 1e-6)) + 1e-9
    rolls = [piano_roll(notes, times, _PITCHES) for notes in (estimate, reference)]
    # A note struck before the span sounds in it, but has no onset there.
    found, true = (
        [replace(n, offset=min(n.offset, end)) for n in notes if start <= n.onset < end]
        for notes in (estimate, reference)
    )
    pairs, sizes = match_notes(found, true), (len(found), len(true))
    scores = _measures("frame", *_counts(*rolls)) | _measures("onset", len(pairs), *sizes)
    scores["onset_offset_f"] = _f_measure(len(_match(found, true, offset_ratio=0.2)), *sizes)
    scores["onset_velocity_f"] = _f_measure(_velocity_hits(found, true, pairs), *sizes)
    scores |= _paired_scores(found, true, pairs)
    if len(beats) > 1 and end > start:
        edges = tatum_edges(beats, start, end)
        scores |= _measures("tatum", *_counts(*(_majority(roll, times, edges) for roll in rolls)))
        onsets = (_tatum_onsets(notes, edges) for notes in (found, true))
        scores["tatum_onset_f"] = _f_measure(*_counts(*onsets))
        scores |= _part_scores(estimate, reference, beats, start, end)
    return scores


def _paired_scores(
    estimate: Sequence[Note], reference: Sequence[Note], matches: list[tuple[int, int]]
) -> dict[str, float]:
    """Note values, timing and dynamics. `matches` are those of onset F."""
    pairs = [(estimate[i], reference[j]) for i, j in matches]
    scores = {}
    placed = any(note.score_onset is not None for note in estimate)
    written = [note.onset for note in reference if note.score_onset is not None]
    if (placed or not estimate) and written:
        end = min(written) + BEAT_SECONDS
        scores["note_values"] = note_values([pair for pair in pairs if pair[1].onset < end])
    if placed:
        pairs = pair_notes(estimate, reference)
    if placed or any(note.onset_sd is not None for note in estimate):
        scores |= timing_scores(pairs, len(reference))
    # One velocity for all notes is how a file or a model says that it has none.
    levels = [len({note.velocity for note in side}) for side in (estimate, reference)]
    if levels[0] != 1 and levels[1] > 1:
        scores["velocity_correlation"] = velocity_correlation(pairs)
    return scores


def _velocity_hits(
    estimate: Sequence[Note], reference: Sequence[Note], pairs: list[tuple[int, int]]
) -> int:
    """How many of the `pairs` of onset F also agree in velocity."""
    from mir_eval import transcription_velocity

    if not pairs:
        return 0
    levels = np.array([note.velocity for note in reference], dtype=float)
    if len(estimate) * len(reference) <= _LARGEST_TABLE:
        found = np.array([note.velocity for note in estimate], dtype=float)
        sides = *_arrays(reference), levels, *_arrays(estimate), found
        return len(transcription_velocity.match_notes(*sides, offset_ratio=None))
    # Its line is fitted to all pitches at once, so a whole sonata would take it gigabytes.
    true = ((levels - levels.min()) / max(np.ptp(levels), 1))[[j for _, j in pairs]]
    line = np.array([(estimate[i].velocity, 1.0) for i, _ in pairs])
    return int((np.abs(line @ np.linalg.lstsq(line, true)[0] - true) < 0.1).sum())


def _majority(roll: np.ndarray, times: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Tatum x pitch: whether the pitch sounds in more than half of the tatum's frames."""
    tatums = np.split(roll, times.searchsorted(edges[1:-1]))
    return np.array([2 * frames.sum(axis=0) > len(frames) for frames in tatums])


def _tatum_onsets(notes: Sequence[Note], edges: np.ndarray) -> np.ndarray:
    """Edge x pitch: whether a note starts nearer to this edge than to any other."""
    nearest = ((edges[:-1] + edges[1:]) / 2).searchsorted([note.onset for note in notes])
    onsets = np.zeros((len(edges), len(_PITCHES)), dtype=bool)
    onsets[nearest, [note.pitch for note in notes]] = True
    return onsets


def _part_scores(
    estimate: Sequence[Note],
    reference: Sequence[Note],
    beats: Sequence[Beat],
    start: float,
    end: float,
) -> dict[str, float]:
    if estimate and not any(note.part.lower() in PARTS for note in estimate):
        return {}  # a system that does not tell parts apart is not scored on them
    edges = tatum_edges(beats, beats[0].time, beats[-1].time)
    centres = (edges[:-1] + edges[1:]) / 2
    centres = centres[(start <= centres) & (centres < end)]
    scores = {}
    for part in PARTS:
        found, true = (
            [n for n in side if n.part.lower() == part] for side in (estimate, reference)
        )
        if true:
            rolls = (piano_roll(notes, centres, _PITCHES) for notes in (found, true))
            scores[f"{part}_f"] = _f_measure(*_counts(*rolls))
    return scores


def _tiled(
    chords: Sequence[Chord], start: float, end: float, gap: str
) -> tuple[np.ndarray, list[str]]:
    """Intervals and labels from `start` to `end`. mir_eval would carry a chord on through a gap."""
    tiles = []
    for chord in sorted(chords, key=lambda chord: chord.start):
        tiles += [Chord(start, chord.start, gap)] * int(chord.start > start) + [chord]
        start = chord.end
    tiles += [Chord(start, end, gap)] * int(end > start)
    return np.array([(c.start, c.end) for c in tiles], dtype=float), [c.label for c in tiles]


def _chord_scores(
    estimate: Sequence[Chord], reference: Sequence[Chord], start: float, end: float
) -> dict[str, float]:
    from mir_eval.chord import majmin
    from mir_eval.util import intervals_to_durations, merge_labeled_intervals

    if all(triad_index(chord.label) < 0 for chord in reference):
        return {}  # majmin has no triad to ask about
    if not estimate:
        return {"chords": 0.0, "chords_best_rotation": 0.0}
    # Time that the reference leaves unlabelled is not scored; the estimate says "no chord" there.
    intervals, true, found = merge_labeled_intervals(
        *_tiled(reference, start, end, "X"), *_tiled(estimate, start, end, "N")
    )
    right = majmin(true, found)
    weights = intervals_to_durations(intervals) * (right >= 0)
    weights /= weights.sum()
    rows, columns = (np.array([triad_index(label) for label in side]) for side in (found, true))
    triads = (rows >= 0) & (columns >= 0)
    # Share of time by estimated quality, true quality and the interval between the roots.
    shares = np.zeros((2, 2, 12))
    rows, columns = rows[triads], columns[triads]
    np.add.at(shares, (rows // 12, columns // 12, (columns - rows) % 12), weights[triads])
    best = shares.max(axis=2)
    rotated = max(best[0, 0] + best[1, 1], best[0, 1] + best[1, 0])
    return {
        "chords": weights @ right,
        "chords_best_rotation": rotated + weights[~triads] @ right[~triads],
    }


def _beat_scores(
    estimate: Sequence[Beat], reference: Sequence[Beat], end: float
) -> dict[str, float]:
    from mir_eval.beat import f_measure

    def score(downbeats: bool) -> float:
        true, found = (
            np.sort([b.time for b in side if b.time <= end and (b.position == 1 or not downbeats)])
            for side in (reference, estimate)
        )
        return float(f_measure(true, found)) if len(true) and len(found) else 0.0

    scores = {"beat_f": score(downbeats=False)}
    if any(b.position for b in reference) and (not estimate or any(b.position for b in estimate)):
        scores["downbeat_f"] = score(downbeats=True)
    return scores
