"""What a fit says beside its verdict: where the model does not apply, and its own exhibits."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from amtzoo.inference.observation import Observation
from amtzoo.inference.run.posterior import Posterior
from amtzoo.models.protocol import Card, Panel
from amtzoo.music.types import Audio

type Passage = tuple[float, float]  # seconds of the input

MOST_LISTED = 5  # passages in one warning
# A wave spends less time near its peak than anywhere below it, unless it was cut off there.
CEILING = 0.02  # width of the band of levels under the peak, as a share of the peak
PILE_UP = 3.0  # samples in that band, over those in the next one down; a sine has 2.4
LEAST_CLIPPED = 0.001  # share of a second's samples


def clipped_passages(audio: Audio) -> list[Passage]:
    """The seconds in which samples pile up at the recording's highest or lowest level."""
    clipped = np.zeros(len(audio.samples), bool)
    for sign in (1, -1):
        levels = sign * audio.samples
        if (peak := levels.max(initial=0.0)) > 0:
            top = levels > (1 - CEILING) * peak
            below = np.count_nonzero(levels > (1 - 2 * CEILING) * peak) - top.sum()
            if top.sum() > PILE_UP * (below + 3 * np.sqrt(below + 1)):
                clipped |= top
    counts = np.bincount(np.flatnonzero(clipped) // audio.rate)
    edges = np.flatnonzero(
        np.diff(counts > LEAST_CLIPPED * audio.rate, prepend=False, append=False)
    )
    seconds = audio.start + np.minimum(edges, audio.duration).reshape(-1, 2)
    return [(float(start), float(end)) for start, end in seconds]


def sound_warnings(card: Card, audio: Audio | None) -> list[str]:
    """What is wrong with the recording for this model, whatever the fit."""
    if audio is None:
        return []
    warnings = []
    if clipped := clipped_passages(audio):
        warnings.append(
            f"The recording is clipped {_listed(clipped)}. The distortion adds partials that can "
            "pass for notes; use a copy that was recorded at a lower level."
        )
    return warnings


def _listed(passages: Sequence[Passage]) -> str:
    shown = ", ".join(f"from {start:.1f} to {end:.1f} s" for start, end in passages[:MOST_LISTED])
    if (left := len(passages) - MOST_LISTED) > 0:
        shown += f" and in {left} more, {sum(end - start for start, end in passages):.0f} s in all"
    return shown


def model_warnings(model: Any, observation: Observation, posterior: Posterior) -> list[str]:
    return [*map(str, model.warnings(observation, posterior))] if hasattr(model, "warnings") else []


def model_panels(model: Any, observation: Observation, posterior: Posterior) -> tuple[Panel, ...]:
    return tuple(model.panels(observation, posterior)) if hasattr(model, "panels") else ()


def model_tables(
    model: Any, observation: Observation, posterior: Posterior
) -> dict[str, pd.DataFrame]:
    """The model's tables by title. An index that has a name becomes a column; any other goes."""
    tables = model.tables(observation, posterior) if hasattr(model, "tables") else {}
    return {
        str(title): table.reset_index(drop=not any(table.index.names)).rename(columns=str)
        for title, table in tables.items()
    }
