"""One piece of a data set. It holds paths, and reads its files only when asked."""

import hashlib
from dataclasses import dataclass
from pathlib import Path

from amtzoo.errors import InputError
from amtzoo.files import file_hash
from amtzoo.music.annotations import match_beside, read_files
from amtzoo.music.audio import read_audio
from amtzoo.music.types import Audio, Transcription


@dataclass(frozen=True)
class Piece:
    """A recording and its annotations. A file that the data set does not have is None."""

    id: str  # unique in its data set, and usable as a file name
    audio: Path | None = None
    notes: Path | None = None
    chords: Path | None = None
    beats: Path | None = None
    score: Path | None = None
    skip: float = 0.0  # seconds at the start that are not scored
    use_match: bool = True  # whether a match file beside the notes gives them their written time

    @property
    def has_audio(self) -> bool:
        """Whether `load_audio` has something to return."""
        return self.audio is not None

    def load_audio(self, start: float = 0.0, duration: float | None = None) -> Audio:
        """`duration` seconds of the recording from `start`; by default all of it."""
        if self.audio is None:
            raise InputError(f"{self.id}: this piece has no recording; add the data set's audio")
        return read_audio(self.audio, start, duration)

    def reference(self) -> Transcription:
        """The annotations, spanning the recording where there is one."""
        return read_files(self.notes, self.chords, self.beats, self.audio, self.use_match)

    def fingerprint(self) -> str:
        """A hash that changes with the content of the piece's files, and not with their place."""
        files = (
            self.audio,
            self.notes,
            self.chords,
            self.beats,
            self.score,
            match_beside(self.notes) if self.use_match else None,
        )
        parts = [file_hash(path) if path else None for path in files]
        return hashlib.sha256(repr([*parts, float(self.skip)]).encode()).hexdigest()
