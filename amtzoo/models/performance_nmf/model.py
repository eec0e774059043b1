"""performance-nmf as the harness sees it."""

from typing import Any, ClassVar

import numpy as np
import pymc as pm

from amtzoo.inference.compile.graph import free
from amtzoo.inference.observation import Observation
from amtzoo.inference.run.optimise import Variational
from amtzoo.inference.run.posterior import Posterior
from amtzoo.inference.run.problem import Summary
from amtzoo.models.performance_nmf import (
    declaration,
    decode,
    observe,
    panels,
    start,
    summaries,
    tiny,
)
from amtzoo.models.performance_nmf.card import CARD
from amtzoo.models.performance_nmf.declaration import VARIABLES
from amtzoo.models.performance_nmf.inference.steps import ToneStep
from amtzoo.models.performance_nmf.inference.variational import CoordinateAscent
from amtzoo.models.performance_nmf.settings import Settings
from amtzoo.models.protocol import Card, Inputs, Panel
from amtzoo.models.settings import settings
from amtzoo.music.types import Transcription


@settings
class PerformanceNMF(Settings):
    """When, how hard and how long each note of a score was played."""

    card: ClassVar[Card] = CARD

    def observe(self, inputs: Inputs) -> Observation:
        return observe.observe(self, inputs)

    def declare(self, observation: Observation) -> pm.Model:
        return declaration.declare(self, observation)

    def start(self, observation: Observation, rng: np.random.Generator) -> dict[str, Any]:
        return start.start(self, observation, rng)

    def steps(self, model: pm.Model) -> list[ToneStep]:
        return ToneStep.of(model, *VARIABLES)

    def vb(self, model: pm.Model) -> Variational:
        return Variational([CoordinateAscent(free(model, *VARIABLES), model)], self.iterations)

    def summaries(self, model: pm.Model) -> list[Summary]:
        return summaries.summaries(self, model)

    def decode(self, observation: Observation, posterior: Posterior) -> Transcription:
        return Transcription(decode.decode_notes(self, observation, posterior))

    def panels(self, observation: Observation, posterior: Posterior) -> list[Panel]:
        return panels.panels(self, observation, posterior)

    def tiny(self) -> tuple["PerformanceNMF", Observation]:
        return tiny.tiny(self)
