"""What stands on each staff, bar by bar: clefs, notes, rests and ties."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from amtzoo.music.notation.hands import split_hands
from amtzoo.music.notation.rhythm import Value, beat_ticks, divide, values
from amtzoo.music.notation.spelling import find_sharps, spell
from amtzoo.music.notation.voices import Grid, Stem, make_voices
from amtzoo.music.notation.written import Head, bar_ticks, written
from amtzoo.music.types import Chord, Score

# The sounding pitch on each clef's middle line. Guitars are written an octave above their sound.
_MIDDLE_LINE = {"treble": 71, "bass": 50, "treble8vb": 59, "bass8vb": 38}
_PART_CLEFS = {"lead": ("treble8vb", "treble"), "rhythm": ("treble8vb",), "bass": ("bass8vb",)}
_CLEF_CHANGE = 30.0  # in semitones beyond the first ledger line, summed over notes
_EXACT = 1e6  # the weight of timing error for a voice's ticks, which are already on a grid


@dataclass(frozen=True, slots=True)
class Symbol:
    """A note, chord or rest as printed. A rest has no stem."""

    value: Value
    stem: Stem | None = None
    hidden: bool = False


@dataclass(frozen=True)
class Bar:
    """One staff's bar. Each voice fills it; there is none in a silent bar."""

    start: int
    end: int
    clef: str
    voices: list[list[Symbol]]


@dataclass(frozen=True)
class Sheet:
    """A score that is ready to print. The two staves of a piano have no names."""

    meter: tuple[int, int]
    tempo: float
    sharps: int
    names: list[str]
    staves: list[list[Bar]]
    places: dict[Head, int]  # on the line of fifths
    chords: list[Chord]  # in ticks


def lay_out(score: Score) -> Sheet:
    """Decide everything that the notation needs and a `Score` does not say."""
    heads, chords = written(score)
    heads = [replace(head, pitch=max(head.pitch, 12 + head.pitch % 12)) for head in heads]  # C0 up
    sharps = find_sharps(heads) if score.sharps is None else int(score.sharps)
    meter = int(score.meter[0]), int(score.meter[1])
    names = list(dict.fromkeys([*score.parts, *(h.part for h in heads)])) if score.parts else []
    if names:
        groups: Sequence[list[Head]] = [[h for h in heads if h.part == name] for name in names]
        clefs = [_PART_CLEFS.get(name.lower(), ("treble", "bass")) for name in names]
    else:
        groups, clefs = split_hands(heads), [("treble", "bass"), ("bass", "treble")]
    grids = [Grid((head.start for head in group), meter) for group in groups]
    staves = [
        make_voices(group, grid, single=bool(names) and names[index].lower() in _PART_CLEFS)
        for index, (group, grid) in enumerate(zip(groups, grids, strict=True))
    ]
    stems = [stem for voices in staves for voice in voices for stem in voice]
    edges = _bar_lines(stems, chords, grids, meter)
    bars = [
        _bars(voices, edges, meter, own, may_change=not names)
        for voices, own in zip(staves, clefs, strict=True)
    ]
    return Sheet(meter, score.tempo, sharps, names, bars, spell(heads, sharps), chords)


def _bar_lines(
    stems: list[Stem], chords: list[Chord], grids: list[Grid], meter: tuple[int, int]
) -> list[int]:
    """Where the bars start, and the last one ends. An upbeat is a short first bar."""
    bar = bar_ticks(meter)
    sounding: list[Stem | Chord] = [*stems, *(c for c in chords if c.label not in ("N", "X"))]
    first = min((item.start for item in sounding), default=0)
    step = grids[0].step
    start = int(first // step * step) if beat_ticks(meter) / 2 < first < bar else 0
    while triplets := [span for grid in grids if (span := grid.tree(start).triplet_around(start))]:
        start = min(triplets)[0]
    # The tail of a last note or chord gets a bar of its own only if it fills half of it.
    reach = max((max(item.start + 1, item.end - bar / 2 + 1) for item in sounding), default=1)
    count = math.ceil(reach / bar)
    return [start, *range(bar, count * bar + 1, bar)]


def _bars(
    voices: Sequence[list[Stem]],
    edges: list[int],
    meter: tuple[int, int],
    clefs: Sequence[str],
    may_change: bool,
) -> list[Bar]:
    length = bar_ticks(meter)
    stems: dict[int, tuple[list[Stem], list[Stem]]] = defaultdict(lambda: ([], []))
    for side, voice in enumerate(voices):
        for stem in voice:
            stem = replace(stem, end=min(stem.end, edges[-1]))
            for index in range(stem.start // length, (stem.end - 1) // length + 1):
                stems[index][side].append(stem)
    pitches = [
        [head.pitch for voice in stems[index] for stem in voice for head in stem.heads]
        for index in range(len(edges) - 1)
    ]
    chosen = _choose_clefs(pitches, clefs, _CLEF_CHANGE if may_change else math.inf)
    bars = []
    for index, (start, end) in enumerate(pairwise(edges)):
        upper, lower = stems[index]
        filled = [_fill(upper, lower, start, end, meter, True)]
        filled += [_fill(lower, upper, start, end, meter, False)] if lower else []
        silent = not upper and not lower and end - start == length
        bars.append(Bar(start, end, chosen[index], [] if silent else filled))
    return bars


def _fill(
    own: list[Stem], other: list[Stem], start: int, end: int, meter: tuple[int, int], upper: bool
) -> list[Symbol]:
    """One voice's symbols. A rest is shown where the staff is silent, or to complete a beat."""
    beat = beat_ticks(meter)
    ticks = {start, *(tick for stem in own for tick in (stem.start, stem.end))}
    if upper:  # its rests part where the other voice starts or stops
        ticks |= {tick for stem in other for tick in (stem.start, stem.end) if _free(own, tick)}
    tree = divide(end - bar_ticks(meter), meter, sorted(ticks), _EXACT)
    symbols = []
    for first, last in pairwise(sorted({t for t in ticks if start <= t < end} | {end})):
        stem = next((stem for stem in own if stem.start <= first < stem.end), None)
        for value in values(tree, first, last, rest=stem is None):
            silent = upper and not any(s.start < value.end and value.start < s.end for s in other)
            leads_in = any(s.start // beat == value.start // beat for s in own if s.start >= last)
            symbols.append(Symbol(value, stem, hidden=not (stem or silent or leads_in)))
    return symbols


def _free(stems: list[Stem], tick: int) -> bool:
    return not any(stem.start < tick < stem.end for stem in stems)


def _choose_clefs(bars: list[list[int]], clefs: Sequence[str], change: float) -> list[str]:
    """The clef of each bar that saves most ledger lines, with a liking for the first clef."""
    costs = np.array([0.0] + [_CLEF_CHANGE / 2] * (len(clefs) - 1))
    moves = np.where(np.eye(len(clefs), dtype=bool), 0.0, change)
    origins = []
    for pitches in bars:
        options = costs + moves
        origins.append(options.argmin(axis=1))
        beyond = [sum(max(0, abs(p - _MIDDLE_LINE[clef]) - 11) for p in pitches) for clef in clefs]
        costs = options.min(axis=1) + beyond + 2.0 * (np.arange(len(clefs)) > 0)
    path = [int(costs.argmin())]
    for origin in origins[:0:-1]:
        path.append(int(origin[path[-1]]))
    return [clefs[index] for index in reversed(path)]
