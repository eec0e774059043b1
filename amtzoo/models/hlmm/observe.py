"""What hlmm is fitted to."""

from dataclasses import replace

import numpy as np

from amtzoo.inference.observation import Observation
from amtzoo.models.hlmm.settings import MOST_MODELS, Settings
from amtzoo.models.parts.components import observe_components
from amtzoo.models.protocol import Inputs


def observe(settings: Settings, inputs: Inputs) -> Observation:
    """The spectrogram π(f, t) as counts, frames x bins, with the base dictionary."""
    return with_local_models(settings, observe_components(settings, inputs))


def with_local_models(settings: Settings, counts: Observation) -> Observation:
    """Add the coordinates `model` and `template`, the paper's m and r."""
    models = settings.models or int(np.clip(2 * len(counts.data) * settings.hop, 20, MOST_MODELS))
    coords = {**counts.coords, "model": np.arange(models), "template": np.arange(settings.rank)}
    return replace(counts, coords=coords)
