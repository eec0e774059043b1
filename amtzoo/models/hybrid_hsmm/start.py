"""Where a chain begins."""

from typing import Any

import numpy as np

from amtzoo.inference.compile.step import Point
from amtzoo.inference.observation import Observation
from amtzoo.models.hybrid_hsmm.declaration import PEDAL
from amtzoo.models.hybrid_hsmm.settings import Settings
from amtzoo.models.parts.chords import chord_start


def start(settings: Settings, observation: Observation, rng: np.random.Generator) -> Point:
    """Silence, a random context, and parameters that are spread more widely than their priors.

    The first step draws all the notes afresh, so they need no guess.
    """
    size = {dim: len(labels) for dim, labels in observation.coords.items()}
    witnesses = size.get("witness", 0)
    point: dict[str, Any] = {
        "notes": np.zeros((size["time"], size["pitch"]), np.int16),
        "context": rng.integers(len(PEDAL), size=size["time"]),
        "sharpness": settings.sharpness * rng.lognormal(0, 0.3),
        "bias": rng.normal(settings.bias, 0.6),
        "miss_log_odds": rng.normal(-2, 1, witnesses),
        "false_log_odds": rng.normal(-1, 1, witnesses),
        "lag": rng.normal(0, 0.01, witnesses),
        "jitter": 0.02 * rng.lognormal(0, 0.3, witnesses),
    }
    if settings.prior == "chord":
        rate = observation.constants["peak_rates"].sum() / 2
        point |= chord_start(size["time"], rng, emission=np.full((1, 2, 12), rate))
    return point
