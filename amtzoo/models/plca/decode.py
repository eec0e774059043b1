"""From plca's posterior to notes."""

from amtzoo.inference.observation import Observation
from amtzoo.inference.run.posterior import Posterior
from amtzoo.models.parts.component_notes import decode_notes
from amtzoo.models.plca.settings import Settings
from amtzoo.music.types import Transcription


def decode(settings: Settings, observation: Observation, posterior: Posterior) -> Transcription:
    """Notes from the mean of P(t) P(p | t), with probabilities from its thinned draws."""
    points = [] if posterior.is_point else posterior.points()
    draws = [x["level"][:, None] * x["share"] for x in points]
    mean = posterior.average("activation")
    return Transcription(decode_notes(settings, observation, mean, draws))
