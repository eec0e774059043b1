"""hlmm: equation (4), in which frames share a few low-rank dictionaries of chords."""

from dataclasses import replace
from typing import ClassVar, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from amtzoo.inference.compile.distribution import PLAIN
from amtzoo.inference.compile.graph import Tensor
from amtzoo.inference.compile.step import Point
from amtzoo.inference.observation import Observation
from amtzoo.inference.poisson.nmf import fit_gains
from amtzoo.inference.run.posterior import Posterior
from amtzoo.inference.run.problem import Ascent, Summary
from amtzoo.models.components.base import Components, factors_of, normalised
from amtzoo.models.hlmm.card import CARD, MOST_MODELS, Settings
from amtzoo.models.hlmm.em import Sharpen, polished
from amtzoo.models.protocol import Card, Panel
from amtzoo.models.settings import settings

MIX_PRIOR = 0.5  # Dirichlet concentration of P(r | m, t)


@settings
class HLMM(Settings, Components):
    """Piano notes from local dictionaries that are built from the keys' spectra."""

    card: ClassVar[Card] = CARD

    def with_dictionary(
        self, counts: Observation, base: np.ndarray, keys: np.ndarray
    ) -> Observation:
        found = super().with_dictionary(counts, base, keys)
        models = self.models or int(np.clip(2 * len(counts.data) * self.hop, 20, MOST_MODELS))
        coords = {**found.coords, "model": np.arange(models), "template": np.arange(self.rank)}
        return replace(found, coords=coords)

    def declare_activation(self, level: Tensor, observation: Observation) -> Tensor:
        def dirichlet(name: str, concentration: float, *dims: str) -> Tensor:
            prior = np.full(len(observation.coords[dims[-1]]), concentration)
            return pm.Dirichlet(name, prior, dims=dims, **PLAIN)

        local = dirichlet("local", self.concentration, "model", "template", "part")  # P(p | m, r)
        weight = dirichlet("weight", self.sparsity, "time", "model")  # P(m | t)
        mix = dirichlet("mix", MIX_PRIOR, "time", "model", "template")  # P(r | m, t)
        templates = level[:, None, None] * weight[:, :, None] * mix
        return pt.join_dims(templates, 1, 2) @ pt.join_dims(local, 0, 2)  # (4)

    def start_activation(
        self, gains: np.ndarray, observation: Observation, rng: np.random.Generator
    ) -> Point:
        """The paper's start: each local model is a few frames decomposed by NMF. They are drawn
        from its own stretch of the recording, so that no passage is left without a model."""
        frames, models = len(gains), len(observation.coords["model"])
        templates = models * self.rank
        chosen = ((np.arange(templates) + rng.random(templates)) * frames / templates).astype(int)
        local = 0.97 * normalised(gains[chosen]) + 0.03 / gains.shape[1]
        even = np.ones((frames, templates))
        used = fit_gains(gains, np.ones(gains.shape, bool), local, even, 5)
        return {
            "local": local.reshape(models, self.rank, -1),
            "mix": normalised(used.reshape(frames, models, self.rank)),
            "weight": np.full((frames, models), 1 / models),
        }

    def shares(self, point: Point) -> np.ndarray:
        return np.tensordot(point["weight"][:, :, None] * point["mix"], point["local"])

    def summaries(self, model: pm.Model) -> list[Summary]:
        """Local models can swap their labels, so only what does not depend on those is recorded."""
        in_use = (1 / (model["weight"] ** 2).sum(1)).mean()
        return [*super().summaries(model), Summary("models_in_a_frame", in_use)]

    def em(self, model: pm.Model) -> Ascent:
        steps = [self.factor_step(model, maximise=True)]
        if self.exponent > 1:
            steps.append(Sharpen([model["weight"]], self.exponent, self.prune, model=model))
        summaries = self.summaries_of(model, polished(factors_of(model), self.polish))
        return Ascent(steps, self.iterations, summaries=summaries)

    def panels(self, observation: Observation, posterior: Posterior) -> list[Panel]:
        last = posterior.thinned.isel(chain=0, draw=-1, drop=True)
        pitches, source = observation.coords["pitch"], "" if posterior.is_point else ", in one draw"
        local = last["local"].values[..., : len(pitches)].reshape(-1, len(pitches)).T
        owner = np.repeat(observation.coords["model"], self.rank)
        return [
            Panel(
                "Local dictionaries",
                f"P(p | m, r){source}: the keys of each local model's {self.rank} templates.",
                xr.DataArray(local, {"pitch": pitches, "model": owner}),
            ),
            Panel(
                "Model weights",
                f"P(m | t){source}. Marks off the diagonal are music that comes back.",
                last["weight"].T,
            ),
            *super().panels(observation, posterior),
        ]

    def tiny(self) -> tuple[Self, Observation]:
        return Components.tiny(replace(self, models=2, rank=2, sparsity=0.7))
