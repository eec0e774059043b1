"""GuitarSet, whose notes, chords and beats share one JAMS file a take."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from amtzoo.datasets.layouts import check_choice
from amtzoo.datasets.piece import Piece
from amtzoo.errors import InputError
from amtzoo.music.annotations import find_by_stem
from amtzoo.music.audio import audio_duration
from amtzoo.music.chord_names import harte
from amtzoo.music.notes import in_order
from amtzoo.music.tables import MAX_SECONDS
from amtzoo.music.text import read_text
from amtzoo.music.types import Beat, Chord, Note, Transcription

_PARTS = {"solo": "lead", "comp": "rhythm"}
_RECORDINGS = {"mic": "audio_mono-mic", "mix": "audio_mono-pickup_mix"}


@dataclass(frozen=True, kw_only=True)
class GuitarSetPiece(Piece):
    """A take. Its `notes` is the JAMS file, which also gives the lead sheet's chords and beats."""

    notes: Path
    part: str

    def reference(self) -> Transcription:
        text = read_text(self.notes)
        try:
            jams = json.loads(text, parse_constant=int)  # which refuses NaN and Infinity
            notes = in_order(
                Note(row["time"], _end(row), round(row["value"]), part=self.part)
                for string in _annotations(jams, "note_midi")
                for row in string
            )
            lead_sheet = _annotations(jams, "chord")[0]  # the second is the chords as played
            chords = tuple(Chord(row["time"], _end(row), row["value"]) for row in lead_sheet)
            beats = tuple(
                Beat(row["time"], int(row["value"]["position"]))
                for row in _annotations(jams, "beat_position")[0]
            )
            length = float(jams["file_metadata"]["duration"])
            spans = [(n.onset, n.offset) for n in notes] + [(c.start, c.end) for c in chords]
            spans += [(0, length), *((beat.time, beat.time) for beat in beats)]
            if not (
                all(0 <= start <= end <= MAX_SECONDS for start, end in spans)
                and all(0 <= note.pitch <= 127 for note in notes)
                and all(harte(chord.label) == chord.label for chord in chords)
                and all(beat.position >= 0 for beat in beats)
            ):
                raise ValueError("a time, pitch or label is impossible")
        except (ValueError, LookupError, TypeError, OverflowError, AttributeError) as error:
            raise InputError(
                f"{self.notes}: not a whole GuitarSet annotation; download it again"
            ) from error
        span = (0.0, audio_duration(self.audio) if self.audio else length)
        return Transcription(notes, chords, beats, span)


def _annotations(jams: dict[str, Any], namespace: str) -> list[list[dict[str, Any]]]:
    found = [each["data"] for each in jams["annotations"] if each["namespace"].strip() == namespace]
    if not found:
        raise LookupError(namespace)
    return found


def _end(row: dict[str, Any]) -> float:
    return float(row["time"] + row["duration"])


def guitarset(root: Path, *, take: str | None = None, recording: str = "mic") -> list[Piece]:
    """Solo and accompanying ("comp") takes, through the microphone or the pickup's "mix"."""
    check_choice("guitarset", "take", take, _PARTS)
    check_choice("guitarset", "recording", recording, _RECORDINGS)
    return [
        GuitarSetPiece(
            path.stem,
            find_by_stem(root / _RECORDINGS[recording], f"{path.stem}_{recording}", "audio"),
            notes=path,
            part=part,
        )
        for kind, part in _PARTS.items()
        if take in (None, kind)
        for path in root.glob(f"annotation/[!.]*_{kind}.jams")
    ]
