"""An instance of hlmm that is small enough for sampler checks."""

from dataclasses import replace

from amtzoo.inference.observation import Observation
from amtzoo.models.hlmm.observe import with_local_models
from amtzoo.models.hlmm.settings import Settings
from amtzoo.models.parts.components import tiny_components


def tiny[S: Settings](model: S) -> tuple[S, Observation]:
    """Two local models of two templates, over two keys, a noise band and four frames."""
    small, counts = tiny_components(replace(model, models=2, rank=2, sparsity=0.7))
    return small, with_local_models(small, counts)
