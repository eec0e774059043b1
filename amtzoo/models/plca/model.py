"""plca: equation (3), in which each frame has its own distribution over the keys."""

from typing import ClassVar

import numpy as np
import pymc as pm

from amtzoo.errors import InputError
from amtzoo.inference.compile.distribution import PLAIN
from amtzoo.inference.compile.graph import Tensor
from amtzoo.inference.compile.step import Point, Step
from amtzoo.inference.observation import Observation
from amtzoo.inference.run.problem import Ascent
from amtzoo.models.components.base import Components, factors_of, normalised
from amtzoo.models.plca.beta import BetaUpdate, beta_divergence
from amtzoo.models.plca.card import CARD, Settings
from amtzoo.models.protocol import Card
from amtzoo.models.settings import settings


@settings
class PLCA(Settings, Components):
    """Piano notes from a dictionary of the keys' spectra."""

    card: ClassVar[Card] = CARD

    def declare_activation(self, level: Tensor, observation: Observation) -> Tensor:
        prior = np.full(len(observation.coords["part"]), self.concentration)
        share = pm.Dirichlet("share", prior, dims=("time", "part"), **PLAIN)  # P(p | t)
        return level[:, None] * share

    def start_activation(
        self, gains: np.ndarray, observation: Observation, rng: np.random.Generator
    ) -> Point:
        return {"share": normalised(gains)}

    def shares(self, point: Point) -> np.ndarray:
        return point["share"]

    def steps(self, model: pm.Model) -> list[Step]:
        if self.beta != 1:
            raise InputError("β-NMD is a point estimate; use --method em, or set beta=1")
        return super().steps(model)

    def em(self, model: pm.Model) -> Ascent:
        if self.beta == 1:
            return Ascent([self.factor_step(model, maximise=True)], self.iterations)
        factors = factors_of(model)
        step = BetaUpdate([model["level"], model["share"]], factors, self.beta, model=model)
        return Ascent([step], self.iterations, -beta_divergence(factors, self.beta))
