"""Where a chain, or the alternation, begins."""

from typing import Any

import numpy as np

from amtzoo.inference.observation import Observation
from amtzoo.models.rhythm_hmm.inference.distributions import HeldChain
from amtzoo.models.rhythm_hmm.settings import Settings


def start(settings: Settings, observation: Observation, rng: np.random.Generator) -> dict[str, Any]:
    """A random walk through the bars. The first step draws all three chains afresh."""
    tables, lag = observation.constants, np.zeros(len(observation.data), int)
    place = HeldChain.rv_op.draw(rng, tables["initial"], tables["moves"], lag)
    if settings.curve == "walk":
        return {"lag": lag, "place": place, "tempo": lag + len(tables["beat_seconds"]) // 2}
    bends = tables["bends"] + rng.normal(0, 0.01, len(tables["bends"]))
    return {"lag": lag, "place": place, "tempo": lag, "bends": bends}
