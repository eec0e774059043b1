"""Text files as lines of cells, and cells as numbers. Libraries decode and split them."""

import csv
import io
import json
import math
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

from amtzoo.errors import InputError
from amtzoo.files import PathLike, existing_file

MAX_BYTES = 50_000_000

_FORMULA = ("=", "+", "-", "@", "\t", "\r")
# Thousands are told from decimals only where a number has both marks.
_GROUPED = re.compile(r"(\d{1,3})(?:,(\d{3})\.|\.(\d{3}),|[ '’](\d{3})[.,])(\d+)")
_CLOCK = re.compile(r"(?:(\d{1,9}):)?(\d{1,9}):(\d\d(?:[.,]\d+)?)")


def read_text(path: PathLike) -> str:
    """Decode a UTF-8, UTF-16 or Windows-1252 file, with every line end as a line feed."""
    from bs4.dammit import UnicodeDammit

    path = existing_file(path)
    if path.stat().st_size > MAX_BYTES:
        raise InputError(
            f"{path}: over {MAX_BYTES // 10**6} MB, too large for text; check the path"
        )
    data = path.read_bytes()
    # Statistical detectors misread tables of numbers, which hold too few letters to go by.
    text = UnicodeDammit(data, user_encodings=[json.detect_encoding(data), "cp1252"]).unicode_markup
    if text is None or re.search(r"[\x00-\x08]", text):
        raise InputError(f"{path}: this is not a text file; export it as CSV or plain text")
    return io.StringIO(text.rstrip("\x1a"), newline=None).read()  # DOS ends a file with 1A


def find_separator(lines: Sequence[str], candidates: str) -> str:
    """The candidate that separates the cells of these lines; a space where none does."""
    from clevercsv import Detector

    dialect = Detector().detect("\n".join(lines), list(candidates), method="consistency")
    return (dialect and dialect.delimiter) or " "


def split_record(
    path: Path, lines: Sequence[str], first: int, separator: str
) -> tuple[tuple[str, ...], int]:
    """The cells that start on the line of index `first`, and how many lines they take."""

    def record(strict: bool) -> tuple[tuple[str, ...], int]:
        rest = (lines[index] + "\n" for index in range(first, len(lines)))
        reader = csv.reader(rest, delimiter=separator, skipinitialspace=True, strict=strict)
        return tuple(cell.replace("\n", " ").strip() for cell in next(reader)), reader.line_num

    try:
        cells, count = record(strict=False)
        return (cells, 1) if count == 1 else record(strict=True)  # or a stray quote would eat rows
    except csv.Error as error:
        raise InputError(
            f"{path}, line {first + 1}: {error}; close the quote, or export the table again"
        ) from error


def parse_number(text: str) -> float | None:
    """A finite number with a decimal point or comma, or None."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text)  # full-width digits and narrow spaces
    if grouped := _GROUPED.fullmatch(text):
        text = "".join(filter(None, grouped.groups()[:-1])) + "." + grouped[5]
    try:
        value = float(text.removeprefix("'").replace(",", ".").replace("−", "-"))
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def parse_clock(text: str) -> float | None:
    """The seconds in [hours:]minutes:seconds, or None."""
    if not (clock := _CLOCK.fullmatch(text)):
        return None
    return 3600 * int(clock[1] or 0) + 60 * int(clock[2]) + float(clock[3].replace(",", "."))


def parse_time(text: str) -> float | None:
    """A number or a clock time, or None."""
    number = parse_number(text)
    return parse_clock(text) if number is None else number


def safe_cell(text: str) -> str:
    """Text that a spreadsheet will not run as a formula."""
    return f"'{text}" if text.lstrip("' ").startswith(_FORMULA) else text


def plain_cell(text: str) -> str:
    """Undo `safe_cell`."""
    return text.removeprefix("'") if text.lstrip("' ").startswith(_FORMULA) else text
