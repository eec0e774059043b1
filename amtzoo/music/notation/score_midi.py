"""A score as a quantised MIDI file."""

from collections import defaultdict

from amtzoo.files import PathLike
from amtzoo.music.midi import write_tracks
from amtzoo.music.notation.written import QUARTER, written
from amtzoo.music.types import Note, Score

_FINER = 10  # MIDI ticks to one division of the score
_SLOWEST = 3.6  # quarter notes a minute; a MIDI file cannot state less


def write_score_midi(path: PathLike, score: Score) -> None:
    """Write the kept notes in written time, with tempo, meter, key and a track a part."""
    from amtzoo.music.notation.spelling import find_sharps

    heads, _ = written(score)
    tempo, ticks = max(score.tempo, _SLOWEST), _FINER * QUARTER
    tick = 60 / tempo / ticks  # seconds
    parts: dict[str, list[Note]] = {part: [] for part in (*score.parts, *(h.part for h in heads))}
    next_strike: dict[tuple[str, int], float] = defaultdict(lambda: float("inf"))
    for head in reversed(heads):  # a key is released by its next strike
        start = round(head.start * _FINER)
        end = min(max(round(head.end * _FINER), start + 1), next_strike[head.part, head.pitch])
        if end > start:
            parts[head.part].append(Note(start * tick, end * tick, head.pitch, head.velocity))
        next_strike[head.part, head.pitch] = start
    sharps = find_sharps(heads) if score.sharps is None else score.sharps
    write_tracks(
        path, parts, tempo=tempo, meter=score.meter, sharps=sharps, ticks_per_quarter=ticks
    )
