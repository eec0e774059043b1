"""A few cells of hybrid-hsmm, for sampler checks."""

from dataclasses import replace
from typing import Any

import numpy as np

from amtzoo.inference.observation import Observation
from amtzoo.models.hybrid_hsmm.observe import PEAK_LOG_ODDS, Readings, observation_of

FRAMES, KEYS = 12, 3
SETTINGS: dict[str, Any] = {"held": 0.4, "pedalled": 1.5, "missed": 0.2, "frame_weight": 0.3}


def tiny_observation(witnesses: int = 1) -> Observation:
    """Three keys over twelve long frames. Checks replace the readings with simulated ones."""
    cells = np.zeros((FRAMES, KEYS), np.int8)
    readings = Readings(cells, cells, cells[:, 0], [cells] * witnesses, [cells] * witnesses)
    constants = {"shift_ms": cells, "velocity": cells + 64}
    names = [f"witness {n}" for n in range(witnesses)]
    times, pitches = np.arange(FRAMES) / 4, np.array([60, 61, 64])
    observation = observation_of(readings, times, pitches, names, constants)
    common = {"peak_rates": np.full(len(PEAK_LOG_ODDS), 0.2 / len(PEAK_LOG_ODDS))}
    common |= {"clear_peaks_found": np.full(witnesses, 0.97)} if witnesses else {}
    return replace(observation, constants={**observation.constants, **common})
