"""The hooks that plca and hlmm share. Each adds its own prior on the activations."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pymc as pm
import xarray as xr

from amtzoo.inference.compile.distribution import PLAIN
from amtzoo.inference.compile.graph import Tensor
from amtzoo.inference.compile.step import Point, Step
from amtzoo.inference.observation import Observation
from amtzoo.inference.poisson.likelihood import Factors, poisson_counts
from amtzoo.inference.poisson.nmf import fit_gains
from amtzoo.inference.poisson.steps import SHORTCUT, FactorStep
from amtzoo.inference.run.posterior import Posterior
from amtzoo.inference.run.problem import Summary
from amtzoo.models.components.notes import decode_notes, local_level
from amtzoo.models.components.settings import ComponentSettings
from amtzoo.models.front_end import observe_audio
from amtzoo.models.piano_dictionary import KEYS, key_spectra, smooth_bands
from amtzoo.models.piano_training import train_dictionary
from amtzoo.models.protocol import Example, Inputs, Panel
from amtzoo.models.settings import settings
from amtzoo.models.tables import Tables
from amtzoo.music.types import Transcription

KEYS_IN_USE = 24  # in a typical piece: `adapt` speaks of a key with this share of the counts


def normalised(values: np.ndarray) -> np.ndarray:
    """Rows that sum to 1, with no entry at 0."""
    values = values + 1e-9 * values.mean() + 1e-30
    return values / values.sum(-1, keepdims=True)


@settings
class Components(ComponentSettings):
    """P(f, t) = P(t) Σ_p P(f | p) P(p | t), as Poisson counts. Parts are keys, then noise bands."""

    def declare_activation(self, level: Tensor, observation: Observation) -> Tensor:
        """P(t) P(p | t) in counts, frames x parts."""
        raise NotImplementedError

    def start_activation(
        self, gains: np.ndarray, observation: Observation, rng: np.random.Generator
    ) -> Point:
        """The variables of `declare_activation`, near these gains."""
        raise NotImplementedError

    def shares(self, point: Point) -> np.ndarray:
        """P(p | t) at a point."""
        raise NotImplementedError

    def observe(self, inputs: Inputs) -> Observation:
        counts = observe_audio(self, inputs)
        bands = smooth_bands(self.noise_bands, self.bins)
        base = np.vstack([key_spectra(self, self.trained), bands])
        return self.with_dictionary(counts, base, KEYS)

    def with_dictionary(
        self, counts: Observation, base: np.ndarray, keys: np.ndarray
    ) -> Observation:
        coords = {**counts.coords, "pitch": keys, "part": np.arange(len(base))}
        constants = {**counts.constants, "base": base, "local_level": local_level(self, counts)}
        return replace(counts, coords=coords, constants=constants)

    def declare(self, observation: Observation) -> pm.Model:
        with pm.Model(coords=observation.coords) as model:
            pm.Data("local_level", observation.constants["local_level"], dims="time")
            dictionary = pm.Data("base", observation.constants["base"], dims=("part", "frequency"))
            if self.adapt:  # P(f | p), around the base dictionary
                typical = len(observation.data) * self.counts / KEYS_IN_USE
                prior = typical * (1 - self.adapt) / self.adapt * dictionary
                dictionary = pm.Dirichlet("dictionary", prior, dims=("part", "frequency"), **PLAIN)
            level = pm.Gamma("level", 1.0, 1 / self.counts, dims="time", **PLAIN)  # P(t), in counts
            poisson_counts(self.declare_activation(level, observation), dictionary, observation)
        return model

    def start(self, observation: Observation, rng: np.random.Generator) -> Point:
        base = observation.constants["base"]
        guess = rng.gamma(10.0, size=(len(observation.data), len(base)))
        gains = fit_gains(observation.data, observation.seen, base, guess, 20)
        values = {"level": gains.sum(1) + 1e-3, **self.start_activation(gains, observation, rng)}
        return {**values, "dictionary": base} if self.adapt else values

    def factor_step(self, model: pm.Model, maximise: bool) -> Step:
        """One allocation, then every factor: the activation's first and the dictionary last."""
        factors = model.free_RVs[::-1]
        expected = self.allocation == "expected"
        return FactorStep(factors, model=model, expected=expected, maximise=maximise)

    def steps(self, model: pm.Model) -> list[Step]:
        return [self.factor_step(model, maximise=False)]

    def summaries(self, model: pm.Model) -> list[Summary]:
        return self.summaries_of(model, factors_of(model).gains)

    def summaries_of(self, model: pm.Model, gains: Tensor) -> list[Summary]:
        activation = gains[:, : model.dim_lengths["pitch"]]
        roll = activation > self.sustain * model["local_level"][:, None]
        activity = roll.astype("float64").mean(0)
        found = [
            Summary("notes_sounding", activity.sum()),
            Summary("pitch_activity", activity, ("pitch",)),
            Summary("pitched_share", activation.sum() / gains.sum()),
            Summary("roll", roll, ("time", "pitch"), large=True),
            Summary("activation", activation, ("time", "pitch"), large=True),
        ]
        if self.adapt:
            found.append(Summary("dictionary", model["dictionary"], ("part", "frequency"), True))
        return found

    def decode(self, observation: Observation, posterior: Posterior) -> Transcription:
        keys, points = len(observation.coords["pitch"]), posterior.points()
        draws = [] if posterior.is_point else points
        activations = [(x["level"][:, None] * self.shares(x))[:, :keys] for x in draws]
        mean = posterior.average("activation")
        return Transcription(decode_notes(self, observation, mean, activations))

    def approximation(self) -> str:
        return SHORTCUT if self.allocation == "expected" else ""

    def panels(self, observation: Observation, posterior: Posterior) -> list[Panel]:
        coords = {name: observation.coords[name] for name in ("pitch", "frequency")}
        learned = posterior.average("dictionary") if self.adapt else observation.constants["base"]
        caption = "P(f | p): each key's spectrum" + (", as adapted." if self.adapt else ".")
        return [Panel("Dictionary", caption, xr.DataArray(learned[: len(coords["pitch"])], coords))]

    def train(self, examples: Sequence[Example]) -> Tables:
        return train_dictionary(examples)

    def tiny(self) -> tuple[Self, Observation]:
        """Two keys and a noise band over four frames, with a masked cell."""
        small: Any = replace(self, counts=8.0, concentration=0.7, adapt=min(self.adapt, 0.2))
        mask = np.ones((4, 5), bool)
        mask[1, 2] = False
        coords = {"time": self.hop * np.arange(4), "frequency": np.arange(5)}
        counts = Observation(
            mask.astype(np.int32), ("time", "frequency"), coords, {"count_scale": np.ones(4)}, mask
        )
        base = normalised(np.array([[4.0, 3, 2, 2, 2], [2, 2, 4, 3, 2], [2, 2, 2, 3, 4]]))
        return small, small.with_dictionary(counts, base, np.array([60, 72]))


def factors_of(model: pm.Model) -> Factors:
    factors = Factors.of(model)
    assert factors is not None
    return factors
