"""The order in which a score's bars are played.

music21 unfolds repeat signs and endings. It knows da capo, dal segno, coda and Fine only by a few
wordings, so where MusicXML's `sound` attributes give them, they are followed here.
"""

import logging
from pathlib import Path
from typing import TYPE_CHECKING
from xml.etree.ElementTree import Element

if TYPE_CHECKING:
    from music21.stream import Measure, Part

type Marks = dict[str, dict[int, str]]  # for each kind of mark, its bars' indices and its names

_KINDS = ("dacapo", "dalsegno", "segno", "tocoda", "coda", "fine")

log = logging.getLogger(__name__)


def playing_order(root: Element, part: "Part", path: Path) -> list[int]:
    """The bars' indices with repeats, endings and jumps followed. Empties the part."""
    bars = list(part.getElementsByClass("Measure"))
    marks = _sound_marks(root)
    if not marks["dacapo"] and not marks["dalsegno"]:
        return _unfold(part, bars, path)
    _add_printed_marks(marks, bars)
    for bar in bars:
        bar.removeByClass("RepeatExpression")
    return _follow_jumps(_unfold(part, bars, path), marks, path)


def _sound_marks(root: Element) -> Marks:
    marks: Marks = {kind: {} for kind in _KINDS}
    for part in root.iterfind("part"):
        for index, measure in enumerate(part.iterfind("measure")):
            for element in (*measure.iter("sound"), *measure.iter("barline")):
                # A sign on the closing bar line marks the start of the next bar.
                after = element.tag == "barline" and element.get("location", "right") == "right"
                for kind in _KINDS:
                    if (name := element.get(kind, "no")) != "no":
                        marks[kind][index + after] = name
    return marks


def _add_printed_marks(marks: Marks, bars: list["Measure"]) -> None:
    """Take Fine, segno and coda from their signs where no attribute gives them."""

    def printed(sign: str) -> list[int]:
        return [index for index, bar in enumerate(bars) if bar.getElementsByClass(sign)]

    codas = printed("Coda")
    signs = {"fine": printed("Fine"), "segno": printed("Segno"), "coda": codas[-1:]}
    for kind, indices in (signs | {"tocoda": codas[:-1]}).items():
        marks[kind] = marks[kind] or dict.fromkeys(indices, "")


def _follow_jumps(order: list[int], marks: Marks, path: Path) -> list[int]:
    """Each jump is taken once, on the last pass of its bar. What it plays again has no repeats."""
    last = {bar: place for place, bar in enumerate(order)}

    def sign(kind: str, name: str) -> int | None:
        """The bar with the sign of this name, or else the first with any such sign."""
        bars = sorted((other != name, bar) for bar, other in marks[kind].items() if bar in last)
        if not bars:
            log.warning("%s: there is no %s to jump to, so the score is read on", path, kind)
        return bars[0][1] if bars else None

    jumps = {bar: sign("segno", name) for bar, name in marks["dalsegno"].items()}
    jumps |= dict.fromkeys(marks["dacapo"], order[0])
    played: list[int] = []
    place, again_until = 0, -1  # places in `order`
    while place < len(order):
        bar, again = order[place], place <= again_until
        place = last[bar] if again else place
        played.append(bar)
        if again and bar in marks["fine"]:
            break
        coda = sign("coda", marks["tocoda"][bar]) if again and bar in marks["tocoda"] else None
        if coda is not None:
            place, again_until = order.index(coda), -1
        elif place == last[bar] and (target := jumps.pop(bar, None)) is not None:
            place, again_until = order.index(target), place
        else:
            place += 1
    return played


def _unfold(part: "Part", bars: list["Measure"], path: Path) -> list[int]:
    """The order that the repeat signs give, with any jumps whose words music21 knows."""
    from music21.exceptions21 import Music21Exception
    from music21.repeat import Expander

    if not part["RepeatMark"]:
        return list(range(len(bars)))
    for index, bar in enumerate(bars):
        bar.editorial.index = index
        bar.removeByClass(("GeneralNote", "Voice"))  # the expander copies all that it is given
    _open_repeats(bars)
    try:
        played = Expander(part).process()
    except Music21Exception:
        log.warning("%s: its repeat signs do not pair up, so each bar is read once", path)
        return list(range(len(bars)))
    return [bar.editorial.index for bar in played.getElementsByClass("Measure")]


def _open_repeats(bars: list["Measure"]) -> None:
    """Start a repeat that has no opening sign after the last one; music21 would nest the two."""
    from music21.bar import Repeat

    first, is_open = 0, False
    for index, bar in enumerate(bars):
        signs = {sign.direction for sign in bar.getElementsByClass(Repeat)}
        is_open |= "start" in signs
        later_ending = first == index > 0 and bool(bar.getSpannerSites("RepeatBracket"))
        if "end" in signs and first and not is_open and not later_ending:
            bars[first].leftBarline = Repeat(direction="start")
        if "end" in signs or later_ending:
            first, is_open = index + 1, False
