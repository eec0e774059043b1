"""Match files, which tie the notes of a performance to those of its score."""

import math
import re
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace

from amtzoo.errors import InputError
from amtzoo.files import PathLike
from amtzoo.music.notes import in_order
from amtzoo.music.tables import MAX_SECONDS
from amtzoo.music.text import read_text
from amtzoo.music.types import Note

_SAME_STRIKE = 0.01  # seconds between the MIDI file's onset and the match file's
_NUMBER = r"(-?\d{1,12}(?:\.\d*)?(?:e-?\d{1,2})?)"
_PAIR = re.compile(
    rf"snote\(.*,{_NUMBER},{_NUMBER},\[([^\]]*)\]\)-note\([^,]*,"
    # Version 1.0 gives the pitch as a number; the older 5.0 gives name, accidental and octave.
    rf"(?:(\d{{1,3}})|\[([A-Ga-g]),([n#bx]*)\],(-?\d)),{_NUMBER},{_NUMBER},[^()]*\)\.?"
)
_METER = re.compile(rf"(?:meta|scoreprop)\(timeSignature,\[?([1-9]\d?)/([1-9]\d?).*,{_NUMBER}\)\.?")
_FIRST_METER = re.compile(r"info\(timeSignature,\[?([1-9]\d?)/([1-9]\d?)")
_CLOCK = re.compile(r"info\(midiClock(Units|Rate),([1-9]\d{0,11})\)")
_STEPS = {"C": 0, "D": 2, "E": 4, "F": 5, "G": 7, "A": 9, "B": 11}


def read_match(path: PathLike) -> tuple[Note, ...]:
    """The played notes that have a place in the score, without grace notes or velocities."""
    lines = ["".join(line.split()) for line in read_text(path).split("\n")]
    clock = {found[1]: int(found[2]) for line in lines if (found := _CLOCK.match(line))}
    if len(clock) < 2:
        raise InputError(f"{path}: no midiClockUnits or midiClockRate; give a whole match file")
    tick = clock["Rate"] / clock["Units"] / 1e6
    quarters = _beats_to_quarters(lines, path)
    notes = []
    for number, line in enumerate(lines, 1):
        if not line.startswith("snote(") or re.search(r"\)-(deletion|trailing|no_played)", line):
            continue
        if not (pair := _PAIR.fullmatch(line)):
            raise InputError(f"{path}, line {number}: not a pair of notes; mend or remove the line")
        first, last, marks, pitch, step, signs, octave, onset, offset = pair.groups()
        start, end = quarters(float(first)), quarters(float(last))
        if end <= start or "grace" in marks.split(","):
            continue
        if pitch is None:
            raised = signs.count("#") + 2 * signs.count("x") - signs.count("b")
            pitch = 12 * (int(octave) + 1) + _STEPS[step.upper()] + raised
        times = tick * float(onset), tick * float(offset)
        if not (0 <= int(pitch) <= 127 and 0 <= times[0] <= times[1] <= MAX_SECONDS):
            raise InputError(
                f"{path}, line {number}: impossible pitch or times; mend or remove the line"
            )
        notes.append(Note(*times, int(pitch), score_onset=start, score_duration=end - start))
    return in_order(notes)


def _beats_to_quarters(lines: list[str], path: PathLike) -> Callable[[float], float]:
    """The file counts in the time signature's denominator, from the first full bar."""
    meters = sorted(
        (float(found[3]), int(found[1]), int(found[2]))
        for line in lines
        if (found := _METER.fullmatch(line))
    ) or [(0.0, int(f[1]), int(f[2])) for line in lines if (f := _FIRST_METER.match(line))]
    if not meters:
        raise InputError(f"{path}: no time signature; give a whole match file")
    first, count, unit = meters[0]
    # Ours are counted from the start of the upbeat's bar.
    origin = float(count * math.floor(min(first, 0) / count))
    beats, places, units = [origin], [0.0], [unit]
    for beat, _, unit in meters[1:]:
        places.append(places[-1] + (beat - beats[-1]) * 4 / units[-1])
        beats.append(beat)
        units.append(unit)

    def quarters(beat: float) -> float:
        index = max(bisect_right(beats, beat) - 1, 0)
        return round(places[index] + (beat - beats[index]) * 4 / units[index], 6)

    return quarters


def with_score_times(notes: Sequence[Note], path: PathLike) -> tuple[Note, ...]:
    """A performance's notes, with `score_onset` and `score_duration` where the file gives them."""
    matched = read_match(path)
    by_pitch: dict[int, list[Note]] = defaultdict(list)
    for note in matched:
        by_pitch[note.pitch].append(note)
    timed = []
    for note in notes:
        same = by_pitch[note.pitch]
        index = bisect_left(same, note.onset - _SAME_STRIKE, key=lambda other: other.onset)
        if index < len(same) and same[index].onset <= note.onset + _SAME_STRIKE:
            twin = same.pop(index)
            note = replace(note, score_onset=twin.score_onset, score_duration=twin.score_duration)
        timed.append(note)
    if 2 * sum(note.score_onset is not None for note in timed) < min(len(notes), len(matched)):
        raise InputError(f"{path}: its notes are not those of the performance; move it elsewhere")
    return tuple(timed)
