"""What plca is fitted to."""

from amtzoo.inference.observation import Observation
from amtzoo.models.parts.components import observe_components
from amtzoo.models.plca.settings import Settings
from amtzoo.models.protocol import Inputs


def observe(settings: Settings, inputs: Inputs) -> Observation:
    """The spectrogram π(f, t) as counts, frames x bins, with the base dictionary."""
    return observe_components(settings, inputs)
