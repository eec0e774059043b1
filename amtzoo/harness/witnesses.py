"""Other systems' notes for a recording, given with `--evidence`."""

import hashlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from amtzoo.errors import InputError
from amtzoo.files import PathLike, escaped_name, existing_file
from amtzoo.models.protocol import Witness
from amtzoo.music.annotations import find_by_stem, read_note_file, stem
from amtzoo.music.basic_pitch import read_basic_pitch

BASIC_PITCH = "_basic_pitch"  # what that program adds to the stem of its files


def find_evidence(folder: Path, piece_id: str) -> Path | None:
    """A piece's notes in a folder or, failing those, Basic Pitch's activations."""
    for name in (piece_id, piece_id + BASIC_PITCH):
        if found := find_by_stem(folder, name, "notes"):
            return found
        if (activations := folder / f"{name}.npz").is_file():
            return activations
    return None


def evidence_file(source: PathLike, piece_id: str) -> Path:
    """The file itself, the piece's file in a folder, or the notes of an output folder."""
    if not (path := Path(source)).is_dir():
        return existing_file(path)
    if found := find_evidence(path, piece_id):
        return found
    if stem(path) == piece_id and (path / "notes.csv").is_file():
        return path / "notes.csv"
    raise InputError(f"{source}: no notes for '{piece_id}' here; name the file itself")


def read_witnesses(paths: Sequence[Path], piece_id: str) -> tuple[Witness, ...]:
    """Each file's kept notes. A file that is named after the piece goes by its folder's name."""
    witnesses: dict[str, Witness] = {}
    for number, path in enumerate(paths):
        if any(path.samefile(other) for other in paths[:number]):
            raise InputError(f"{path}: it is given twice as evidence, and would count twice")
        notes = read_basic_pitch(path) if path.suffix.lower() == ".npz" else read_note_file(path)
        places = [stem(path), *(folder.name for folder in path.absolute().parents)]
        own = next((x for x in places if x and x.removesuffix(BASIC_PITCH) != piece_id), piece_id)
        name = escaped_name(own)
        while name in witnesses:
            name += f" ({number + 1})"
        witnesses[name] = Witness(name, tuple(note for note in notes if note.kept))
    return tuple(witnesses.values())


def digests(witnesses: Sequence[Witness]) -> dict[str, str]:
    """A hash of each one's notes, by its name."""

    def digest(witness: Witness) -> str:
        rows = [(x.onset, x.offset, x.pitch, x.velocity, x.probability) for x in witness.notes]
        return hashlib.sha256(np.array(rows, float).tobytes()).hexdigest()

    return {witness.name: digest(witness) for witness in witnesses}
