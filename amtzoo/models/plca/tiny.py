"""An instance of plca that is small enough for sampler checks."""

from amtzoo.inference.observation import Observation
from amtzoo.models.parts.components import tiny_components
from amtzoo.models.plca.settings import Settings


def tiny[S: Settings](model: S) -> tuple[S, Observation]:
    """Two keys and a noise band over four frames, with a masked cell."""
    return tiny_components(model)
