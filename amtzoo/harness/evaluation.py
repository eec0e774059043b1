"""Scoring files, or folders of them, against references."""

import json
import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from amtzoo.errors import InputError
from amtzoo.harness.inputs import read_estimate
from amtzoo.harness.metrics import evaluate
from amtzoo.music.annotations import Kind, find_by_stem, read_transcription, stem
from amtzoo.music.types import Transcription

type Scores = dict[str, float]

KINDS: tuple[Kind, ...] = ("notes", "chords", "beats")

log = logging.getLogger(__name__)


def _with_span(path: Path) -> Transcription:
    """An estimate. One of our own covers only the seconds that its fit was given."""
    estimate, folder = read_estimate(path), path if path.is_dir() else path.parent
    if estimate.span is None and (folder / "diagnostics.json").is_file():
        try:
            start, end = json.loads((folder / "diagnostics.json").read_bytes())["span"]
        except (ValueError, KeyError, TypeError):
            return estimate  # another tool's file of that name
        return replace(estimate, span=(start, end))
    return estimate


def _find(folder: Path, piece: str) -> Path | None:
    return next(filter(None, (find_by_stem(folder, piece, kind) for kind in KINDS)), None)


def _is_one_piece(path: Path) -> bool:
    return not path.is_dir() or any((path / x).exists() for x in ("notes.mid", "chords.lab"))


def evaluate_paths(estimate: Path, reference: Path) -> dict[str, Scores]:
    """The scores of each piece, by its id. Folders are matched by stem."""
    if _is_one_piece(estimate):
        estimates = {stem(estimate): estimate}
    elif _is_one_piece(reference):
        raise InputError(f"{reference}: {estimate} is a folder of pieces; give a folder here too")
    else:
        ids = sorted({stem(path) for path in estimate.iterdir()})
        estimates = {piece: path for piece in ids if (path := _find(estimate, piece))}
    references = {
        piece: reference if _is_one_piece(reference) else _find(reference, piece)
        for piece in estimates
    }
    scores, comparable = {}, False
    for piece, path in references.items():
        if path:
            found, true = _with_span(estimates[piece]), read_transcription(path)
            scores[piece] = evaluate(found, true)
            both_have_chords = found.chords is not None and true.chords is not None
            if both_have_chords and "chords" not in scores[piece]:
                log.warning("%s: no major or minor triad in it, so chords get no score", path)
            comparable |= both_have_chords or bool(scores[piece])
    if not comparable:
        raise InputError(
            f"{estimate}: nothing in it can be compared with {reference}; give notes and notes, "
            "or chords and chords, and in folders give them the same stems"
        )
    if skipped := len(estimates) - len(scores):
        log.warning("%d pieces have no reference and are left out", skipped)
    return scores


def mean_scores(pieces: dict[str, Scores]) -> Scores:
    """Each metric's mean over the pieces that have it."""
    names = dict.fromkeys(name for scores in pieces.values() for name in scores)
    return {n: float(np.mean([x[n] for x in pieces.values() if n in x])) for n in names}
