"""Whether stated probabilities come true, judged against a reference."""

from dataclasses import replace
from typing import Any

import numpy as np

from amtzoo.harness.metrics import common_span, cut, evaluate, match_notes
from amtzoo.harness.result import Result
from amtzoo.models.parts.activations import LEAST_PROBABILITY
from amtzoo.music.notes import piano_roll
from amtzoo.music.types import Transcription

BINS = 10


def reliability(probability: np.ndarray, right: np.ndarray) -> dict[str, Any]:
    """The Brier score, the expected calibration error and the curve, over ten equal bins."""
    bins = np.minimum((probability * BINS).astype(int), BINS - 1)
    curve = [
        {
            "stated": float(probability[bins == i].mean()),
            "right": float(right[bins == i].mean()),
            "count": int((bins == i).sum()),
        }
        for i in np.unique(bins)
    ]
    return {
        "count": len(right),
        "brier": float(np.mean((probability - right) ** 2)),
        "brier_of_constant": float(np.var(right)),
        "ece": sum(row["count"] * abs(row["stated"] - row["right"]) for row in curve) / len(right),
        "curve": curve,
    }


def note_outcomes(estimate: Transcription, reference: Transcription) -> np.ndarray:
    """Rows of (probability, right) for every candidate note, matched as for onset F."""
    span = common_span(estimate, reference)
    notes = [n for n in cut(estimate, *span).notes or () if n.probability is not None]
    hits = {i for i, _ in match_notes(notes, cut(reference, *span).notes or ())}
    return np.array([(n.probability, i in hits) for i, n in enumerate(notes)]).reshape(-1, 2)


def frame_outcomes(result: Result, reference: Transcription) -> np.ndarray:
    """The same for the roll's cells. As for notes, only those with some probability count:
    the many that are plainly silent would make any model look calibrated."""
    if result.posterior.is_point or "roll" not in result.posterior.mean:
        return np.empty((0, 2))
    roll = result.posterior.mean["roll"].mean("chain")
    times, pitches = (roll[dim].values for dim in roll.dims)
    start, end = common_span(result.transcription, reference)
    listed = (roll.values >= LEAST_PROBABILITY) & ((times >= start) & (times <= end))[:, None]
    truth = piano_roll(reference.notes or (), times, pitches)
    return np.column_stack([roll.values[listed], truth[listed]])


def with_reference(result: Result, reference: Transcription | None) -> Result:
    """The result with its scores and calibration in its diagnostics."""
    if reference is None:
        return result
    outcomes = {}
    if reference.notes is not None:
        outcomes["notes"] = note_outcomes(result.transcription, reference)
        outcomes["frames"] = frame_outcomes(result, reference)
    judged = {
        "scores": evaluate(result.transcription, reference),
        "calibration": {name: reliability(*rows.T) for name, rows in outcomes.items() if len(rows)},
    }
    return replace(result, reference=reference, diagnostics=result.diagnostics | judged)
