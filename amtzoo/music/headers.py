"""What the name of a column says: which field it holds, and in which unit."""

import re
import unicodedata
from collections.abc import Mapping, Sequence

# Each field's names, the most telling first, in lower case and without punctuation.
type Fields = Mapping[str, Sequence[str]]

TIME_FIELDS = ("onset", "offset", "start", "end", "time", "duration", "onset_sd")
PER_SECOND: dict[str, float] = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds", "sek", "sekunden", "secondes"), 1),
    **dict.fromkeys(("ms", "msec", "msecs", "millis", "millisec", "millisecs"), 1e3),
    **dict.fromkeys(("millisecond", "milliseconds"), 1e3),
    **dict.fromkeys(("us", "μs", "usec", "μsec", "micros", "microsecond", "microseconds"), 1e6),
    **dict.fromkeys(("ns", "nsec", "nanosecond", "nanoseconds"), 1e9),
    **dict.fromkeys(("cs", "centisecond", "centiseconds"), 100),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 1 / 60),
    **dict.fromkeys(("hour", "hours"), 1 / 3600),
}
# These cannot be converted without a tempo or a rate.
_COUNTED = "tick|pulse|ppq|div|division|sample|frame|hop|step|tatum|beat|bar|measure|quarter"
_COUNTED += "|quarternote|quarterlength|qn|ql|qb"
_UNIT = re.compile(rf"{'|'.join(PER_SECOND)}|(?:{_COUNTED})s?")
_NO_WORD = re.compile(r"ms|msecs?|milliseconds|ticks")
_BRACKETS = re.compile(r"[(\[]\s*(?:in )?([^()\[\]]*?)\s*[)\]]")
_CLOCK = re.compile(r"(?:h+:)?m\w*:s[\w.]*")
_PLAIN_RANGE = re.compile(r"midi|[\d.]+\s*(?:-|–|to)\s*[\d.]+")
_STATED = re.compile(
    r"\b(?:times?|timestamps?|onsets?|units?)\W+(?:(?:are|is) )?(?:in )?"
    r"(ms|msecs?|milliseconds|microseconds|ticks|samples|frames)\b"
)


def _folded(text: str) -> str:
    return unicodedata.normalize("NFKC", text).lower()


def squashed(name: str) -> str:
    """A name in lower case and without punctuation."""
    return re.sub(r"[\W_]", "", _folded(name))


def is_unit(text: str) -> bool:
    """Whether the text is a unit of time and nothing else."""
    return bool(_UNIT.fullmatch(squashed(text)))


def stated_unit(remark: str) -> str:
    """The unit in a title or comment such as "times in ms"; "" if it gives none."""
    found = _STATED.search(_folded(remark))
    return found[1] if found else ""


def name_and_unit(cell: str, fields: Fields) -> tuple[str, str]:
    """A column's squashed name, and the unit of time that it states or "".

    Whatever stands in brackets counts as a unit, so that an unknown one can be refused.
    """
    names = {name for aliases in fields.values() for name in aliases}
    whole = squashed(cell)
    if brackets := _BRACKETS.search(_folded(cell)):
        name, unit = squashed(_BRACKETS.sub("", _folded(cell))), brackets[1].rstrip(".")
        if _CLOCK.fullmatch(unit) or is_unit(unit):
            return name, squashed(unit) if is_unit(unit) else "s"
        if whole not in names:
            return name, "" if _PLAIN_RANGE.fullmatch(unit) else unit
    if whole in names:
        return whole, "s" if whole == "seconds" else ""
    times = [name for field in TIME_FIELDS for name in fields.get(field, ())]
    for name in sorted(times, key=len, reverse=True):
        if whole.startswith(name) and is_unit(unit := whole.removeprefix(name).removeprefix("in")):
            return name, "" if _folded(cell).strip().endswith(name + "s") else unit  # a plural
    words = re.findall(r"[^\W_]+", _folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", cell)))
    for at in (-1, 0) if words else ():
        unit = words[at]
        name = "".join(word for word in (words[:-1] if at else words[1:]) if word != "in")
        # Beside other words, "Giant Steps" and "Minute Waltz" state no unit.
        plain = _NO_WORD.fullmatch(unit) or (
            " " not in cell and not unit.startswith(("min", "hour"))
        )
        if is_unit(unit) and unit not in names and (plain or not name or name in names):
            return name, unit
    return whole, ""


def named_columns(cells: Sequence[str], fields: Fields) -> dict[str, int]:
    """The column of each field that a header names.

    Where several fit, one whose unit can be converted comes first, then the most telling name.
    """
    headings = [name_and_unit(cell, fields) for cell in cells]
    columns = {}
    for field, aliases in fields.items():
        ranked = [
            (bool(unit) and unit not in PER_SECOND, aliases.index(name), column)
            for column, (name, unit) in enumerate(headings)
            if name in aliases and (field in TIME_FIELDS or not unit)
        ]
        if ranked:
            columns[field] = min(ranked)[-1]
    return columns
