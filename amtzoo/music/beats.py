"""Beat files and the grid of tatums between beats."""

import logging
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from amtzoo.errors import InputError
from amtzoo.files import PathLike, write_text
from amtzoo.music.tables import Row, Table, counts_rows, read_table
from amtzoo.music.text import parse_number, parse_time
from amtzoo.music.types import Beat

MAX_POSITION = 32
MAX_PERIOD = 20.0  # seconds; a longer median gap means that the times are in another unit

_FIELDS = {
    "time": ("time", "beattime", "timestamp", "onset", "start", "seconds", "t"),
    "position": ("position", "beatposition", "beatinbar", "beat", "beatnumber", "beats", "label"),
}
_RWC_POSITIONS = {"384": 1, "-1": 0} | {str(48 * n): n + 1 for n in range(1, 8)}

log = logging.getLogger(__name__)


def read_beats(path: PathLike) -> tuple[Beat, ...]:
    """Read beats in order of time, with their positions in the bar where the file gives them."""
    table = read_table(path, _FIELDS)
    if not table.rows:
        return ()
    named = "time" in table.columns
    if not named or len(table.rows) == 1:
        table = _by_position(table)
    time = table.columns["time"]
    rows = sorted(table.rows, key=lambda row: row.seconds(time, "time"))
    whole = [row.text(time).isdecimal() for row in table.rows]
    if len(rows) > 2 and whole[0] and not any(whole[1:]) and rows[0] is not table.rows[0]:
        raise table.rows[0].error("this whole number is later than the next beat; remove the line")
    times = [row.seconds(time, "time") for row in rows]
    for row, (before, now) in zip(rows[1:], pairwise(times), strict=True):
        if now == before:
            raise row.error(f"a second beat at {now:g} s; give one line a beat")
    if len(times) > 1 and (period := np.median(np.diff(times))) > MAX_PERIOD:
        raise rows[1].error(f"beats are {period:g} apart; give times in seconds")
    column = table.columns.get("position")
    if column is None and time == 0 and not named:
        column = _label_column(rows)
    return tuple(map(Beat, times, _positions(rows, column)))


def _by_position(table: Table) -> Table:
    """Find the times where no header names them."""
    rows = table.rows
    if "position" not in table.columns and _lists_times(rows):
        rows = tuple(replace(row, cells=(cell,)) for row in rows for cell in row.filled)
        return replace(table, rows=rows, columns={}).laid_out("time")
    if "time" in table.columns:
        return table
    if not table.columns and all(map(_is_rwc, rows)):
        cells = [(row.cells[0], str(_RWC_POSITIONS[row.cells[2]])) for row in rows]
        rows = tuple(Row(r.path, r.line, c, {0: 100}) for r, c in zip(rows, cells, strict=True))
        return Table(rows, {"time": 0})
    if table.columns and not table.unclaimed:  # a lone column called "beats" holds their times
        return replace(table, columns={"time": table.columns["position"]}).in_seconds()
    if not table.header and _has_index(rows):
        table = replace(table, rows=tuple(replace(row, cells=row.cells[1:]) for row in rows))
    return table.laid_out("time")


def _lists_times(rows: Sequence[Row]) -> bool:
    """Whether a line holds several times, and not one time with its position and bar."""
    first = rows[0].filled
    if len(first) < (2 if len(rows) == 1 else 3):
        return False
    times = [parse_time(cell) for row in rows for cell in row.filled]
    rising = all(a is not None and b is not None and a < b for a, b in pairwise(times))
    labelled = len(first) <= 3 and all(cell.isdecimal() for cell in first[1:])
    return rising and (
        not labelled or (len(rows) == 1 and len(first) == 3 and first[0].isdecimal())
    )


def _has_index(rows: Sequence[Row]) -> bool:
    """Whether a count comes before the times. Labels such as 2.1, 2.2 rise by only a tenth."""
    times = np.array([parse_time(row.text(1)) for row in rows], dtype=float)
    rising = len(rows) > 1 and (times[1:] > times[:-1] + 0.11).all()
    return counts_rows(rows, 0) and bool(rising and (times % 1).any())


def _is_rwc(row: Row) -> bool:
    """RWC gives a time twice, in hundredths of a second, and then a code for the position."""
    return row.text(0).isdecimal() and row.text(1).isdecimal() and row.text(2) in _RWC_POSITIONS


def _label_column(rows: Sequence[Row]) -> int:
    """ASAP and Audacity put an end time between the time and the label."""
    pairs = [(parse_number(row.text(0)), parse_number(row.text(1))) for row in rows]
    if all(start is not None and start == end for start, end in pairs):
        return 2
    spans = all(start is not None and end is not None and end >= start for start, end in pairs)
    return 2 if spans and rows[0].text(2) and any(end and end % 1 for _, end in pairs) else 1


def _positions(rows: Sequence[Row], column: int | None) -> list[int]:
    labels = [row.text(column).lower() for row in rows]
    marks = [label.split(",")[0] for label in labels]
    if any(mark in ("db", "downbeat") for mark in marks):
        for row, mark in zip(rows, marks, strict=True):
            if mark not in ("db", "downbeat", "b", "br", "beat", ""):
                raise row.error(f"unknown kind of beat {mark[:30]!r}; give b, or db for a downbeat")
        return _count_from_downbeats([mark in ("db", "downbeat") for mark in marks])
    values = [parse_number(label) for label in labels]
    if len(rows) > 16 and any(values == list(range(n, len(rows) + n)) for n in (0, 1)):
        return [0] * len(rows)  # a running count says nothing about bars
    tenths = [int(label[-1]) for label in labels if re.fullmatch(r"\d+[.,]\d", label)]
    if len(tenths) == len(labels) and _counts_from_zero(tenths):  # bar and beat, as in 3.0, 3.1
        return [tenth + 1 for tenth in tenths]
    positions: list[int] = []
    for row, label, value in zip(rows, labels, values, strict=True):
        if value is None:
            value = 0
        elif bar_and_beat := re.fullmatch(r"\d+[.,]([1-9]\d?)", label):
            value = int(bar_and_beat[1])
            if positions and value not in (1, positions[-1] + 1):
                value = -1
        if value % 1 or not 0 <= value <= MAX_POSITION:
            raise row.error(f"{label[:30]!r} is not a position in the bar; count beats from 1")
        positions.append(int(value))
    if None in values or not _counts_from_zero(positions):
        return positions
    if max(positions) == 1:
        log.warning("%s: took 0 for the downbeat; count beats from 1 if it is not", rows[0].path)
    return [position + 1 for position in positions]


def _counts_from_zero(positions: list[int]) -> bool:
    """Whether 0 is the downbeat, and not an unknown position or a beat that a flag leaves out."""
    steps = all(now == before + 1 or now == 0 < before for before, now in pairwise(positions))
    return steps and 0 in positions and max(positions) > (1 if positions[0] else 0)


def _count_from_downbeats(is_downbeat: list[bool]) -> list[int]:
    """Number the beats of each bar; an upbeat is counted back from the first full bar's length."""
    downbeats = [index for index, flag in enumerate(is_downbeat) if flag]
    upbeat = downbeats[0]
    bar = downbeats[1] - upbeat if len(downbeats) > 1 else 0
    positions = list(range(bar - upbeat + 1, bar + 1)) if upbeat < bar else [0] * upbeat
    for first, following in pairwise([*downbeats, len(is_downbeat)]):
        positions += range(1, following - first + 1)
    return positions


def write_beats(path: PathLike, beats: Iterable[Beat]) -> None:
    """Write time and position, separated by a tab; only times if no position is known."""
    beats = tuple(beats)
    bars = any(beat.position for beat in beats)
    lines = (f"{beat.time:.6f}" + (f"\t{beat.position}" if bars else "") for beat in beats)
    write_text(path, "\n".join(lines) + "\n")


def tatum_edges(beats: Iterable[Beat], start: float, end: float, per_beat: int = 4) -> np.ndarray:
    """Strictly increasing seconds from `start` to `end` that divide each beat evenly.

    Outside the given beats the nearest period goes on. The first and last tatum may be short.
    """
    times = np.unique([beat.time for beat in beats])
    if len(times) < 2:
        raise InputError(f"a grid of tatums needs two beats or more, not {len(times)}; give more")
    first, last = times[1] - times[0], times[-1] - times[-2]
    before = times[0] - first * np.arange(math.ceil((times[0] - start) / first), 0, -1)
    after = times[-1] + last * np.arange(1, math.ceil((end - times[-1]) / last) + 1)
    times = np.concatenate([before, times, after])
    steps = np.arange((len(times) - 1) * per_beat + 1) / per_beat
    grid = np.interp(steps, np.arange(len(times)), times)
    inside = (grid > start + 1e-3) & (grid < end - 1e-3)  # no slivers from rounding
    return np.concatenate([[start], grid[inside], [end]])
