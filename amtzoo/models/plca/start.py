"""Where a chain of plca starts."""

import numpy as np

from amtzoo.inference.compile.step import Point
from amtzoo.inference.observation import Observation
from amtzoo.models.parts.components import normalised, start_components
from amtzoo.models.plca.settings import Settings


def start(settings: Settings, observation: Observation, rng: np.random.Generator) -> Point:
    """A value for each variable, from a few iterations of NMF with the base dictionary."""
    gains, values = start_components(settings, observation, rng)
    return {**values, "share": normalised(gains)}
