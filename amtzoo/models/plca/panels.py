"""What plca shows on the page."""

from amtzoo.inference.observation import Observation
from amtzoo.inference.run.posterior import Posterior
from amtzoo.models.parts.components import dictionary_panel
from amtzoo.models.protocol import Panel


def panels(observation: Observation, posterior: Posterior) -> list[Panel]:
    """The dictionary P(f | p)."""
    return [dictionary_panel(observation, posterior)]
