"""Which files belong to one piece, and the transcription that they hold together."""

from pathlib import Path
from typing import Literal

from amtzoo.errors import InputError
from amtzoo.files import PathLike, existing_file
from amtzoo.music.audio import AUDIO_SUFFIXES, audio_duration
from amtzoo.music.beats import read_beats
from amtzoo.music.chords import read_chords
from amtzoo.music.match import with_score_times
from amtzoo.music.midi import is_midi, read_midi
from amtzoo.music.notes import read_notes
from amtzoo.music.types import Note, Transcription

type Kind = Literal["notes", "chords", "beats", "score", "audio"]

# What follows a piece's id in the name of each kind of file, in order of preference.
SUFFIXES: dict[Kind, tuple[str, ...]] = {
    "notes": (".mid", ".midi", ".notes.csv", ".notes", ".csv", ".tsv", ".txt"),
    "chords": (".chords.lab", ".lab", ".chords", ".chords.txt", ".chords.csv"),
    "beats": (".beats.txt", ".beats", ".beats.csv", "_annotations.txt"),
    "score": (".score.mid", ".score.midi", ".musicxml", ".mxl"),
    "audio": AUDIO_SUFFIXES,
}
# The same in a folder that `transcribe` wrote.
_OUTPUTS: dict[Kind, tuple[str, ...]] = {
    "notes": ("notes.csv", "notes.mid"),
    "chords": ("chords.lab",),
    "beats": ("beats.txt",),
    "score": ("score.musicxml",),
    "audio": (),
}
_SCORE_BEATS = ".score.beats.txt"
_KINDS: dict[str, Kind] = {
    **{suffix: kind for kind, suffixes in SUFFIXES.items() for suffix in suffixes},
    _SCORE_BEATS: "beats",
    ".performed.lab": "chords",
    ".harmony.tsv": "chords",
}


def _suffix(path: Path) -> str:
    """The longest known ending of the name, in lower case; "" if there is none."""
    return max((end for end in _KINDS if path.name.lower().endswith(end)), key=len, default="")


def _is_output(path: Path) -> bool:
    return any(path.name in names for names in _OUTPUTS.values())


def _first_file(folder: Path, names: tuple[str, ...]) -> Path | None:
    return next((folder / name for name in names if (folder / name).is_file()), None)


def stem(path: PathLike) -> str:
    """The id of the piece that a file or an output folder belongs to. Ids may hold dots."""
    path = Path(path)
    if path.is_dir():
        return path.resolve().name
    if _is_output(path):
        return path.resolve().parent.name
    suffix = _suffix(path)
    return path.name[: -len(suffix)] if suffix else path.stem


def find_by_stem(folder: PathLike, piece_id: str, kind: Kind) -> Path | None:
    """A piece's file of one kind: `<id><suffix>` in the folder, or in an output folder `<id>/`."""
    folder = Path(folder)
    names = tuple(piece_id + end for suffix in SUFFIXES[kind] for end in (suffix, suffix.upper()))
    return _first_file(folder, names) or _first_file(folder / piece_id, _OUTPUTS[kind])


def read_note_file(path: PathLike) -> tuple[Note, ...]:
    """The notes of a MIDI file, held by its pedal, or of a note table."""
    midi = is_midi(path) or Path(path).suffix.lower() in (".mid", ".midi")
    return read_midi(path) if midi else read_notes(path)


def match_beside(notes: Path | None) -> Path | None:
    """The match file of a performance's MIDI file: the same name, ending in `.match`."""
    if notes is None or notes.suffix.lower() not in (".mid", ".midi"):
        return None
    return _first_file(notes.parent, (f"{notes.stem}.match",))


def read_files(
    notes: Path | None = None,
    chords: Path | None = None,
    beats: Path | None = None,
    audio: Path | None = None,
    use_match: bool = True,
) -> Transcription:
    """A transcription from whichever files there are; the recording gives its span.

    With `use_match`, a match file beside the notes gives them their places in the score.
    """
    played = read_note_file(notes) if notes else None
    match = match_beside(notes) if use_match else None
    return Transcription(
        notes=with_score_times(played, match) if played and match else played,
        chords=read_chords(chords) if chords else None,
        beats=read_beats(beats) if beats else None,
        span=(0.0, audio_duration(audio)) if audio else None,
    )


def read_transcription(path: PathLike) -> Transcription:
    """Read an output folder, or a file of notes, chords or beats.

    Notes come with the chords and beats that lie beside them. A recording of the same stem
    gives the span.
    """
    path = Path(path)
    if path.is_dir():
        return _read_output(path, _first_file(path, _OUTPUTS["notes"]))
    path = existing_file(path)
    kind = _kind(path)
    if kind == "notes" and _is_output(path):
        return _read_output(path.parent, path)
    folder, piece_id = path.parent, stem(path)
    if kind == "score" and is_midi(path):  # in score time, which the recording does not share
        return read_files(path, beats=_first_file(folder, (piece_id + _SCORE_BEATS,)))
    if kind in ("audio", "score"):
        raise InputError(f"{path}: not a transcription; give MIDI, or a note, chord or beat table")
    audio = None if _suffix(path) == _SCORE_BEATS else find_by_stem(folder, piece_id, "audio")
    if kind == "chords":
        return read_files(chords=path, audio=audio)
    if kind == "beats":
        return read_files(beats=path, audio=audio)
    chords = find_by_stem(folder, piece_id, "chords")
    return read_files(path, chords, find_by_stem(folder, piece_id, "beats"), audio)


def _kind(path: Path) -> Kind:
    """What a file holds, by its suffix or, for a plain table, by the last word of its name."""
    kind = _KINDS.get(_suffix(path), "notes")
    if kind == "notes" and not is_midi(path):
        name = path.stem.lower().removesuffix("s")
        return "beats" if name.endswith("beat") else "chords" if name.endswith("chord") else kind
    return kind


def _read_output(folder: Path, notes: Path | None) -> Transcription:
    chords, beats = _first_file(folder, _OUTPUTS["chords"]), _first_file(folder, _OUTPUTS["beats"])
    if not (notes or chords or beats):
        raise InputError(
            f"{folder}: no notes.csv, notes.mid, chords.lab or beats.txt here; "
            "give one piece's output folder, or a file"
        )
    return read_files(notes, chords, beats)
