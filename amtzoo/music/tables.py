"""What note, chord and beat files share: finding the rows of data, the header and the units."""

import logging
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from amtzoo.errors import InputError
from amtzoo.files import PathLike
from amtzoo.music.headers import (
    PER_SECOND,
    TIME_FIELDS,
    Fields,
    is_unit,
    name_and_unit,
    named_columns,
    squashed,
    stated_unit,
)
from amtzoo.music.text import (
    MAX_BYTES,
    find_separator,
    parse_clock,
    parse_number,
    parse_time,
    plain_cell,
    read_text,
    safe_cell,
    split_record,
)

__all__ = [
    "MAX_BYTES",
    "MAX_SECONDS",
    "Row",
    "Table",
    "counts_rows",
    "parse_number",
    "plain_cell",
    "read_table",
    "read_text",
    "safe_cell",
]

MAX_SECONDS = 6 * 3600.0  # a later time is in another unit, and would exhaust memory on a grid
_SAMPLE_LINES = 40  # from which the separator is found

# Audacity starts a label's frequency range with a backslash. #N/A and #REF! are broken cells.
_COMMENT = re.compile(
    r"""[ \t"]*(#(?!N/A|[A-Z/0]+[!?])|%|//|\\|```|\d+([.,]\d+)?\W*(?i:bpm)\b)"""  # or a tempo
)
_BROKEN = re.compile(r"nan|-?inf|n/?a|#.*|.*\d[.,]\d+", re.IGNORECASE)
_NUMERIC = re.compile(r"""["']?[-+−]?[.,]?\d""")
_FIRST_NUMBER = r'"?[-+]?[\d:]{0,20}[.,]?\d{1,30}(?:[eE][-+]?\d+)?"?'
_SPACED = re.compile(rf"{_FIRST_NUMBER} +[^ ,;|\t]")
_NO_COMMA = re.compile(rf"{_FIRST_NUMBER}(?: +[^ ,]|[\t;|])")  # none follows the first number
_WORDS_METER_OR_DATE = re.compile(r".*[^\W\d]{2}.*|\d+/\d+.*|\d+[-.]\d+[-.]\d+.*")
_NAME_AND_UNIT = re.compile(r"\S+(?: [(\[].{0,30}?[)\]]| (?:in )?(?:s|sec|ms|msec)\b)?")
_INDEX_NAMES = ("", "unnamed0", "index", "idx", "id", "no", "nr", "n", "number", "row")
_DEFAULT_NAME = re.compile(r"[xv]?\d*")  # what R and pandas call a column that has no name

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Row:
    """One line of a table, which can name itself in a message."""

    path: Path
    line: int
    cells: tuple[str, ...]
    per_second: Mapping[int, float] = field(default_factory=dict)  # by column; 1000 for ms
    comment: bool = False

    @property
    def filled(self) -> list[str]:
        """The cells that are not empty."""
        return [cell for cell in self.cells if cell]

    def error(self, cause_and_fix: str) -> InputError:
        """An error that points at this line."""
        return InputError(f"{self.path}, line {self.line}: {cause_and_fix}")

    def text(self, column: int | None) -> str:
        """The cell, or "" where the table or this row has no such column."""
        return self.cells[column] if column is not None and column < len(self.cells) else ""

    def number(self, column: int, what: str) -> float:
        """The cell as a finite number; `what` names it in the message if it is none."""
        value = parse_number(self.text(column))
        if value is None:
            found = repr(self.text(column)[:30]) if self.text(column) else "missing"
            raise self.error(f"the {what} is {found}; give a number, or remove the line")
        return value

    def seconds(self, column: int, what: str) -> float:
        """The cell as seconds, from its column's unit or from [hours:]minutes:seconds."""
        seconds = parse_clock(self.text(column))
        if seconds is None:
            seconds = self.number(column, what) / self.per_second.get(column, 1)
        if not 0 <= seconds <= MAX_SECONDS:
            raise self.error(f"the {what} is {seconds:g}; give seconds, from 0 to {MAX_SECONDS:g}")
        return seconds


@dataclass(frozen=True)
class Table:
    """Rows of data, and the column of each field that is placed so far."""

    rows: tuple[Row, ...]
    columns: dict[str, int]
    header: Row | None = None
    units: Mapping[int, str] = field(default_factory=dict)  # those that the file states

    @property
    def unclaimed(self) -> list[int]:
        """The columns that hold no field so far."""
        width = len(self.header.cells) if self.header else max(len(r.cells) for r in self.rows)
        return [
            column
            for column in range(width)
            if column not in self.columns.values()
            and not (self.header and squashed(self.header.cells[column]) in _INDEX_NAMES)
        ]

    def laid_out(self, *order: str) -> "Table":
        """With these fields in the unclaimed columns, from the left."""
        missing = [name for name in order if name not in self.columns]
        if not self.header:
            return replace(self, columns={name: at for at, name in enumerate(order)}).in_seconds()
        placed = dict(zip(missing, self.unclaimed, strict=False))
        if len(placed) < len(missing):
            name = missing[len(placed)]
            raise self.header.error(f"no column for the {name}; name one '{name}'")
        table = replace(self, columns=self.columns | placed).in_seconds()
        names = [self.header.cells[column] for column in placed.values()]
        if not all(_DEFAULT_NAME.fullmatch(squashed(name)) for name in names):
            log.warning(
                "%s: took %s for the %s; rename the columns if that is wrong",
                self.header.path,
                ", ".join(repr(name[:30]) for name in names),
                ", ".join(placed),
            )
        return table

    def in_seconds(self) -> "Table":
        """With rows that convert the stated units of time. Refuses those that cannot be."""
        if not self.rows:
            return self
        place = self.header or self.rows[0]
        times = {name: at for name, at in self.columns.items() if name in TIME_FIELDS}
        units = {name: self.units.get(at, "") for name, at in times.items()}
        for name, unit in units.items():
            if unit and unit not in PER_SECOND:
                raise place.error(f"the {name} is in {unit[:30]!r}; convert the times to seconds")
            unstated = [other for other in units if not units[other]]
            if PER_SECOND.get(unit, 1) != 1 and unstated and name not in ("duration", "onset_sd"):
                raise place.error(
                    f"the {name} is in {unit!r} but the {unstated[0]} has no unit; give it one"
                )
        scales = {times[name]: PER_SECOND[unit] for name, unit in units.items() if unit}
        if set(scales.values()) <= {1}:
            return self
        return replace(self, rows=tuple(replace(row, per_second=scales) for row in self.rows))


def read_table(path: PathLike, fields: Fields) -> Table:
    """Read a table, leaving out titles, comments, blank lines and an index without a name.

    `fields` maps each field to its names in headers. The first field is the time. Unless a header
    names that, the caller completes the columns with `Table.laid_out`.
    """
    path = Path(path)
    lines = unicodedata.normalize("NFC", read_text(path)).replace("\xa0", " ").split("\n")
    separator = _separator(path, lines)
    records = list(_records(path, lines, separator))
    above, named, rows = _find_data(records, lines, separator, fields)
    titles = [row for row in above if not row.comment and row is not named]
    if titles and not rows and not named:
        raise titles[-1].error("no line starts with a time; give a table with times in seconds")
    if titles and rows and _is_broken_row(titles[-1], rows[0]):
        rows.insert(0, titles.pop())
    if rows and not named:
        named, rows = _unknown_header(titles, rows, separator)
    header = named and _as_header(named, separator, _width(rows))
    if header and rows and _has_row_names(header, rows, lines[rows[0].line - 1]):
        header = replace(header, cells=("", *header.cells))
    columns = named_columns(header.cells, fields) if header else {}
    if not header:
        rows = _from_column(min((r.cells.index(r.filled[0]) for r in rows), default=0), rows)
    elif not columns and squashed(header.cells[0]) in _INDEX_NAMES:
        header, *rows = _from_column(1, [header, *rows])
    table = Table(tuple(rows), columns, header, _units(header, above, rows, fields))
    return table.in_seconds() if next(iter(fields)) in columns else table


def counts_rows(rows: Sequence[Row], column: int) -> bool:
    """Whether a column is an index, which counts the rows from 0 or 1."""
    cells = [row.text(column) for row in rows]
    return any(cells == [str(first + n) for n in range(len(rows))] for first in (0, 1))


def _separator(path: Path, lines: list[str]) -> str:
    """The separator in the lines of data. A comma is none where it marks decimals."""
    text = [(n, line.strip()) for n, line in enumerate(lines, 1) if not _COMMENT.match(line)]
    data = [(n, line) for n, line in text if _NUMERIC.match(line.lstrip(" \t,;|"))]
    pairs = [re.fullmatch(r"(\d+),(\d{1,30})|\d+", line) for _, line in data]
    commas = [pair for pair in pairs if pair and pair[2]]
    if commas and all(pairs):
        # "1,5" is one number or two. Two would be whole seconds and a small position in the bar.
        repeats = len({pair[1] for pair in commas}) < len(commas)
        if repeats or any(pair[2][0] == "0" or int(pair[2]) > 16 for pair in commas):
            return " "
        if not any("," in line for line in lines[: data[0][0] - 1]):
            raise Row(path, data[0][0], ()).error(
                f"'{commas[0][0][:30]}' may be one number or two; use decimal points"
            )
    sample = [line[:200] for _, line in data or text if line][-_SAMPLE_LINES:]
    several = [line for line in sample if parse_number(line) is None] or sample

    def most(pattern: re.Pattern[str]) -> bool:
        return 2 * sum(bool(pattern.match(line)) for line in several) > len(several)

    return find_separator(sample, "\t;|" + " " * most(_SPACED) + "," * (not most(_NO_COMMA)))


def _records(path: Path, lines: list[str], separator: str) -> Iterator[Row]:
    """The rows that are not blank, with comments as rows of their own."""
    # Tabs and spaces mix where a line was typed by hand among exported ones.
    typed = [separator == " " or (separator == "\t" and _SPACED.match(x.strip())) for x in lines]
    source = [
        line.replace("\t", " ").strip() if spaced else line
        for line, spaced in zip(lines, typed, strict=True)
    ]
    index = 0
    while index < len(lines):
        own, count = " " if typed[index] else separator, 1
        if comment := bool(_COMMENT.match(lines[index])):
            cells = tuple(cell.strip(' "') for cell in source[index].lstrip("#%/ ").split(own))
        else:
            cells, count = split_record(path, source, index, own)
        if any(cell.strip(",;|") for cell in cells):
            yield Row(path, index + 1, cells, comment=comment)
        index += count


def _find_data(
    records: list[Row], lines: list[str], separator: str, fields: Fields
) -> tuple[list[Row], Row | None, list[Row]]:
    """The rows above the data, the one of them that names columns, and the data."""
    data = [row for row in records if not row.comment]
    width = _width(data)
    above: list[Row] = []
    named: Row | None = None
    for row in records:
        delimited = not row.comment and bool(re.search(r"[,;\t|]", lines[row.line - 1]))
        may_name = not named or not (row.comment or is_unit(row.filled[0]))
        if may_name and _names_columns(_as_header(row, separator, width), fields, width, delimited):
            named = row
        elif not row.comment and _is_data(row, data, under_header=named is not None):
            rest = [other for other in data if other.line >= row.line]
            return above, named, [r for r in rest if not named or r.cells != named.cells]
        above.append(row)
    return above, named, []


def _width(rows: Sequence[Row]) -> int:
    """How many cells the last row that starts with a time fills."""
    timed = (row for row in reversed(rows) if parse_time(row.filled[0]) is not None)
    return next((len(row.filled) for row in timed), 0)


def _as_header(row: Row, separator: str, width: int) -> Row:
    """The row with a cell for each name, above data of `width` columns."""
    text, names = " ".join(row.filled), row.cells
    if (len(names) == 1 or separator == " ") and re.search(r"[,;\t]", text):
        names = tuple(map(str.strip, re.split(r"[,;\t]", text)))  # a separator of its own
    elif separator == " ":  # where a unit stands apart from its name
        words = tuple(_NAME_AND_UNIT.findall(text))
        names = (text,) if width == 1 else words
    return replace(row, cells=names)


def _names_columns(header: Row, fields: Fields, width: int, delimited: bool) -> bool:
    """Whether a line is a header by its names. A title may hold one among its words."""
    if any(parse_number(cell) is not None for cell in header.cells):
        return False
    columns = named_columns(header.cells, fields)
    names_time = next(iter(fields)) in columns
    if delimited:
        return names_time
    units = (name_and_unit(cell, fields)[1] for cell in header.cells)
    known = {*columns.values(), *(at for at, unit in enumerate(units) if is_unit(unit))}
    return 2 * len(known) > len(header.filled) and (names_time or len(header.filled) == width)


def _is_data(row: Row, data: Sequence[Row], under_header: bool) -> bool:
    """Whether the data start at this row. A title may start with a number too: "3 Preludes"."""
    if under_header:
        return any(map(_NUMERIC.match, row.cells))
    first, *rest = row.filled
    if not _NUMERIC.match(first):
        return False
    if (time := parse_time(first)) is None:
        others = any(parse_time(cell) is not None for cell in rest)
        return others or not _WORDS_METER_OR_DATE.fullmatch(first)
    if not rest or parse_time(rest[0]) is not None or not re.fullmatch(r"\d*[1-9]\d*\.?", first):
        return True
    # A whole number and words are a title above rows that have no words in that place.
    below = [r.filled for r in data if r.line > row.line and parse_time(r.filled[0]) is not None]
    if not below or any(parse_time(cell) is None for cells in below for cell in cells[1:2]):
        return True
    return all(cells[0].isdecimal() and float(cells[0]) > time for cells in below)


def _is_broken_row(above: Row, first: Row) -> bool:
    """Whether the line above the data is data too, with a spoilt time, rather than a title."""
    cells = above.filled
    dated = re.fullmatch(r"\d+\.\d+\.\d+", cells[0]) and len(cells[0]) >= 8
    return len(cells) == len(first.filled) and bool(_BROKEN.fullmatch(cells[0])) and not dated


def _unknown_header(
    titles: list[Row], rows: list[Row], separator: str
) -> tuple[Row | None, list[Row]]:
    """A header that does not name the time, known by its shape, and the rows under it."""
    first = rows[0]
    numbered = first.cells == ("", *map(str, range(len(first.cells) - 1)))  # as pandas does
    if numbered and len(rows) > 1 and rows[1].text(0):
        return first, rows[1:]
    for title in reversed(titles[-2:]):
        units = title is not titles[0] and all(map(is_unit, title.filled[:2]))
        if units or any(map(_NUMERIC.match, title.cells)):
            continue
        defaults = all(_DEFAULT_NAME.fullmatch(squashed(cell)) for cell in title.cells)
        # Any title has words, so spaces alone make no header of it.
        shaped = len(title.cells) > 1 and separator != " "
        missing = len(first.filled) - len(title.filled)
        unnamed_index = (defaults or not title.cells[0]) and counts_rows(rows, 0)
        if (shaped or defaults) and (not missing or (missing == 1 and unnamed_index)):
            return title, rows
    return None, rows


def _has_row_names(header: Row, rows: Sequence[Row], first_line: str) -> bool:
    """R's write.table starts each row with its number, but leaves that out of the header."""
    if not all(len(row.cells) == len(header.cells) + 1 and row.cells[-1] for row in rows):
        return False
    quoted = re.match(r'"\d+"\W+\d', first_line) and not re.match(r'"\d+".\s*"', first_line)
    fractions = any((parse_number(row.cells[1]) or 0) % 1 for row in rows)
    return bool(quoted) or (counts_rows(rows, 0) and rows[0].cells[0] == "1" and fractions)


def _from_column(first: int, rows: list[Row]) -> list[Row]:
    """Without an index, or the empty columns that a spreadsheet leaves to the left of a table."""
    return [replace(row, cells=row.cells[first:]) for row in rows] if first else rows


def _units(
    header: Row | None, above: Sequence[Row], rows: Sequence[Row], fields: Fields
) -> dict[int, str]:
    """Each column's unit: from its name, else a row of units under it, else a remark above."""
    remarks = (row for row in above if not header or row.line != header.line)
    remark = next(filter(None, (stated_unit(" ".join(row.cells)) for row in remarks)), "")
    units = dict.fromkeys(range(len(rows[0].cells) if rows and remark else 0), remark)
    if header:
        for row in above:
            if row.line > header.line:
                units |= {at: squashed(cell) for at, cell in enumerate(row.cells) if is_unit(cell)}
        stated = (name_and_unit(cell, fields)[1] for cell in header.cells)
        units |= {at: unit for at, unit in enumerate(stated) if unit}
    return units
