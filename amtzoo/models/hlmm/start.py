"""Where a chain of hlmm starts, after section V of the paper."""

import numpy as np

from amtzoo.inference.compile.step import Point
from amtzoo.inference.observation import Observation
from amtzoo.inference.poisson.nmf import fit_gains
from amtzoo.models.hlmm.settings import Settings
from amtzoo.models.parts.components import normalised, start_components


def start(settings: Settings, observation: Observation, rng: np.random.Generator) -> Point:
    """Each local model is a few frames decomposed by NMF, and all have the same weight.

    The paper picks those frames anywhere. Here each model draws them from its own stretch of the
    recording, so that no passage is left without one.
    """
    gains, values = start_components(settings, observation, rng)
    frames, models = len(gains), len(observation.coords["model"])
    templates = models * settings.rank
    chosen = ((np.arange(templates) + rng.random(templates)) * frames / templates).astype(int)
    local = 0.97 * normalised(gains[chosen]) + 0.03 / gains.shape[1]
    even = np.ones((frames, templates))
    used = fit_gains(gains, np.ones(gains.shape, bool), local, even, 5)
    return {
        **values,
        "local": local.reshape(models, settings.rank, -1),
        "mix": normalised(used.reshape(frames, models, settings.rank)),
        "weight": np.full((frames, models), 1 / models),
    }
