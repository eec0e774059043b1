"""Chord files, and the 24 major and minor triads that models use as states."""

import logging
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import groupby, pairwise

import numpy as np
from numpy.typing import ArrayLike

from amtzoo.errors import InputError
from amtzoo.files import PathLike, write_text
from amtzoo.music.chord_names import harte
from amtzoo.music.notes import PITCH_CLASSES
from amtzoo.music.tables import Row, read_table
from amtzoo.music.text import parse_time
from amtzoo.music.types import Chord

TRIADS = tuple(f"{root}:{quality}" for quality in ("maj", "min") for root in PITCH_CLASSES)
MAX_OVERLAP = 0.05  # seconds; rounding and hand-placed boundaries stay below this

_FIELDS = {
    "start": ("start", "starttime", "tstart", "onset", "begin", "from", "time", "t"),
    "end": ("end", "endtime", "tend", "offset", "stop", "to"),
    "duration": ("duration", "dur", "length", "len"),
    "label": ("chord", "chordlabel", "harte", "chords", "label", "name"),
}

log = logging.getLogger(__name__)


def read_chords(path: PathLike) -> tuple[Chord, ...]:
    """Read chords in order of time, with Harte labels and no overlaps."""
    table = read_table(path, _FIELDS)
    if not table.rows:
        return ()
    if "start" not in table.columns:
        second = table.unclaimed[1:2]
        spans = second and parse_time(table.rows[0].text(second[0])) is not None
        ends = ["end"] if spans and "duration" not in table.columns else []
        table = table.laid_out("start", *ends, "label")
    columns = table.columns
    if "label" not in columns:
        raise InputError(f"{path}: no column for the chord; name one 'label'")
    rows = sorted(table.rows, key=lambda row: row.seconds(columns["start"], "start"))
    starts = [row.seconds(columns["start"], "start") for row in rows]
    # Audacity writes a point label with its time twice.
    points = all(row.text(columns["start"]) == row.text(columns.get("end")) for row in rows)
    chords: list[Chord] = []
    for row, start, following in zip(rows, starts, [*starts[1:], None], strict=True):
        label = _label(row, columns["label"], table.header)
        if "end" in columns and not points:
            end = row.seconds(columns["end"], "end")
        elif "duration" in columns:
            end = start + row.seconds(columns["duration"], "duration")
        elif following is None and label != "N":
            raise row.error("the last chord has no end; add a line with its end time and N")
        else:
            end = start if following is None else following
        if end < start - MAX_OVERLAP:
            raise row.error("the chord ends before it starts; give start, end and label")
        if end < start - 1e-3:
            log.warning("%s, line %d: left out a chord that ends before it starts", path, row.line)
        if end <= start:
            continue
        if chords and chords[-1].end > start:
            if (overlap := chords[-1].end - start) > MAX_OVERLAP:
                raise row.error(f"the chord overlaps another by {overlap:.3f} s; mend the times")
            chords[-1] = replace(chords[-1], end=start)
        chords.append(Chord(start, end, label))
    return tuple(chord for chord in chords if chord.end > chord.start)


def _label(row: Row, column: int, header: Row | None) -> str:
    """A Harte label, from one or from a lead-sheet name such as F#m7/A."""
    # In the last column, the spaces of "A minor" or the commas of "C:(1,5)" may have split it.
    last = not header or not any(header.cells[column + 1 :])
    rest = [cell for cell in row.cells[column : None if last else column + 1] if cell]
    if len(rest) == 2 and re.fullmatch(r"[01][.,]\d+", rest[1]):
        rest.pop()  # a confidence
    if label := harte("".join(rest)) or harte(",".join(rest)):
        return label
    if header and (label := harte(row.text(column))):  # beside a remark that has no name
        return label
    raise row.error(f"{' '.join(rest)[:30]!r} is not a chord; give one such as C:maj, F#m7 or N")


def write_chords(path: PathLike, chords: Iterable[Chord]) -> None:
    """Write start, end and label, separated by tabs."""
    lines = (f"{chord.start:.6f}\t{chord.end:.6f}\t{chord.label}" for chord in chords)
    write_text(path, "\n".join(lines) + "\n")


@lru_cache(maxsize=4096)
def triad_index(label: str) -> int:
    """A Harte label's place in TRIADS under mir_eval's `majmin` rule, or -1."""
    from mir_eval.chord import QUALITIES, encode

    root, semitones, _ = encode(label)
    for is_minor, quality in enumerate(("maj", "min")):
        if list(semitones[:8]) == QUALITIES[quality][:8]:
            return 12 * is_minor + int(root)
    return -1


def triad_indices(chords: Iterable[Chord], times: ArrayLike) -> np.ndarray:
    """The place in TRIADS of the chord at each time in seconds; -1 for N, X, a gap or another."""
    times = np.asarray(times)
    indices = np.full(times.shape, -1)
    for chord in chords:
        indices[(chord.start <= times) & (times < chord.end)] = triad_index(chord.label)
    return indices


def chords_from_path(
    indices: Sequence[int] | np.ndarray, edges: Sequence[float] | np.ndarray
) -> tuple[Chord, ...]:
    """Merge runs of places in TRIADS (-1 for N); unit i lasts from edges[i] to edges[i + 1]."""
    chords = []
    units = zip(indices, pairwise(edges), strict=True)
    for index, run in groupby(units, key=lambda unit: unit[0]):
        spans = [span for _, span in run]
        label = "N" if index < 0 else TRIADS[index]
        chords.append(Chord(float(spans[0][0]), float(spans[-1][1]), label))
    return tuple(chords)
