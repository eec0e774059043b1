"""Loaders for a plain folder and for the piano data sets, each in its published layout.

A loader takes the root, then its options as keywords, and returns nothing for a wrong root.
"""

from collections.abc import Collection, Iterator
from pathlib import Path

from amtzoo.datasets.piece import Piece
from amtzoo.errors import InputError, suggest
from amtzoo.music.annotations import find_by_stem, stem
from amtzoo.music.audio import AUDIO_SUFFIXES
from amtzoo.music.headers import squashed
from amtzoo.music.text import find_separator, parse_number, read_text, split_record

MAPS_INSTRUMENTS = (
    *("ENSTDkCl", "ENSTDkAm"),  # the real piano; the rest are synthesised
    *("AkPnBcht", "AkPnBsdf", "AkPnCGdD", "AkPnStgb", "SptkBGAm", "SptkBGCl", "StbgTGd2"),
)


def folder(root: Path, *, skip: float = 0.0) -> list[Piece]:
    """Every recording, MIDI file or chord file, with the other files of the same stem."""
    if not skip >= 0:
        raise InputError(f"folder: skip is {skip:g}; give 0 or more seconds")
    # A table alone makes no piece, as it is more often an index or a read-me.
    suffixes = (*AUDIO_SUFFIXES, ".mid", ".midi", ".lab")
    ids = {stem(path) for path in root.glob("[!.]*") if path.suffix.lower() in suffixes}
    return [
        Piece(
            piece_id,
            audio=find_by_stem(root, piece_id, "audio"),
            notes=find_by_stem(root, piece_id, "notes"),
            chords=find_by_stem(root, piece_id, "chords"),
            beats=find_by_stem(root, piece_id, "beats"),
            score=find_by_stem(root, piece_id, "score"),
            skip=float(skip),
        )
        for piece_id in ids
    ]


def maps(root: Path, *, instrument: str | None = None, category: str = "MUS") -> list[Piece]:
    """MAPS: pieces of music (MUS), isolated notes (ISOL) or chords (RAND, UCHO)."""
    check_choice("maps", "instrument", instrument, MAPS_INSTRUMENTS)
    check_choice("maps", "category", category, ("MUS", "ISOL", "RAND", "UCHO"))
    pieces = {}
    for suffix in (".txt", ".mid"):  # MIDI wins: it has the pedal and the velocities
        for path in sorted(root.rglob(f"MAPS_{category}*_{instrument or '*'}{suffix}")):
            audio = find_by_stem(path.parent, path.stem, "audio")
            pieces[path.stem] = Piece(path.stem, audio, notes=path)
    return list(pieces.values())


def maestro(root: Path, *, split: str | None = None) -> list[Piece]:
    """MAESTRO: the rows of its table whose MIDI file is there."""
    check_choice("maestro", "split", split, ("train", "validation", "test"))
    tables = sorted(root.glob("maestro-v*.csv")) or sorted(root.glob("maestro-v*/maestro-v*.csv"))
    if not tables:
        return []
    table, pieces = tables[-1], []
    for row in _rows(table, ("split", "midi_filename")):
        midi = table.parent / row["midi_filename"]
        if split in (None, squashed(row["split"])) and midi.is_file():
            pieces.append(Piece(midi.stem, find_by_stem(midi.parent, midi.stem, "audio"), midi))
    return pieces


def smd(root: Path) -> list[Piece]:
    """Saarland Music Data: version 2, or the older release with everything in one folder."""
    pieces = {}
    for midi in sorted(root.rglob("*-SMD.mid")):
        # Not midi_wav_22050_mono, which holds renderings of the MIDI files.
        recordings = (midi.parent.parent / name for name in ("wav_44100_stereo", "wav_22050_mono"))
        found = (find_by_stem(place, midi.stem, "audio") for place in (*recordings, midi.parent))
        pieces[midi.stem] = Piece(midi.stem, next(filter(None, found), None), notes=midi)
    return list(pieces.values())


def asap(root: Path, *, composer: str | None = None) -> list[Piece]:
    """ASAP and (n)ASAP: performances with their beats and scores.

    A match file that the table marks as not robust is not read.
    """
    table = root / "metadata.csv"
    if not table.is_file():
        return []
    columns = ("composer", "midi_performance", "performance_annotations", "midi_score")
    rows = list(_rows(table, columns, optional=("robust_note_alignment",)))
    check_choice("asap", "composer", composer, {row["composer"] for row in rows})

    def present(name: str) -> Path | None:
        return root / name if (root / name).is_file() else None

    return [
        Piece(
            "_".join(Path(row["midi_performance"]).with_suffix("").parts),
            audio=find_by_stem(midi.parent, midi.stem, "audio"),
            notes=midi,
            beats=present(row["performance_annotations"]),
            score=present(row["midi_score"]),
            use_match=not _says_no(row["robust_note_alignment"]),
        )
        for row in rows
        if composer in (None, row["composer"]) and (midi := present(row["midi_performance"]))
    ]


def check_choice(loader: str, option: str, value: str | None, known: Collection[str]) -> None:
    """Refuse a value that is neither None nor known."""
    if value is not None and value not in known:
        raise InputError(f"{loader}: unknown {option} '{value}'; {suggest(value, known)}")


def _says_no(cell: str) -> bool:
    return parse_number(cell) == 0 or cell.lower() in ("false", "no")


def _rows(
    table: Path, columns: tuple[str, ...], optional: tuple[str, ...] = ()
) -> Iterator[dict[str, str]]:
    """These columns of a data set's index, even after a spreadsheet has saved it again."""
    lines = read_text(table).split("\n")
    wanted = {squashed(column) for column in columns}
    headers = (n for n, line in enumerate(lines) if all(name in squashed(line) for name in wanted))
    index = next(headers, 0)
    separator = find_separator(lines[index : index + 1], ",;\t")
    names = [squashed(cell) for cell in split_record(table, lines, index, separator)[0]]
    if not wanted <= set(names):
        raise InputError(
            f"{table}: no header with the columns {', '.join(columns)}; use the table as published"
        )
    index += 1
    while index < len(lines):
        cells, count = split_record(table, lines, index, separator)
        row = dict(zip(names, cells, strict=False))
        if any(row.get(name) for name in wanted):
            yield {column: row.get(squashed(column), "") for column in (*columns, *optional)}
        index += count
