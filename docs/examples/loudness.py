"""A model of your own: is each frame of a recording loud or quiet?

amtzoo transcribe piece.wav --model docs/examples/loudness.py:Loudness --out out
amtzoo check docs/examples/loudness.py:Loudness
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from amtzoo.modelling import (
    FactorStep,
    Inputs,
    Note,
    Observation,
    Posterior,
    RollStep,
    SpectrogramSettings,
    Summary,
    Transcription,
    observe_audio,
    poisson_counts,
)


@dataclass(frozen=True)
class Loudness:
    """Middle C wherever the recording is loud."""

    sounding: float = 0.5  # prior probability of a loud frame

    def observe(self, inputs: Inputs) -> Observation:
        spectrogram = SpectrogramSettings(spectrogram="erb", bins=16, counts=20, evening=0)
        return observe_audio(spectrogram, inputs)

    def declare(self, observation: Observation) -> pm.Model:
        plain = {"default_transform": None}  # the Gibbs steps work on the values themselves
        with pm.Model(coords={**observation.coords, "pitch": [60]}) as model:
            roll = pm.Bernoulli("roll", self.sounding, dims=("time", "pitch"), dtype="int8")
            spectrum = pm.Gamma("spectrum", 2.0, 2.0, dims="frequency", **plain)
            hiss = pm.Gamma("hiss", 2.0, 10.0, dims="frequency", **plain)
            gains = pt.concatenate([roll, pt.ones((roll.shape[0], 1))], axis=1)
            poisson_counts(gains, pt.stack([spectrum, hiss]), observation)
        return model

    def start(self, observation: Observation, rng: np.random.Generator) -> dict[str, Any]:
        frames, bins = observation.data.shape
        return {
            "roll": rng.random((frames, 1)) < 0.5,
            "spectrum": rng.gamma(2.0, 0.5, bins),
            "hiss": rng.gamma(2.0, 0.1, bins),
        }

    def steps(self, model: pm.Model) -> list[Any]:
        return [*FactorStep.of(model, "spectrum", "hiss"), *RollStep.of(model, "roll")]

    def summaries(self, model: pm.Model) -> list[Summary]:
        return [
            Summary("notes_sounding", model["roll"].mean()),
            Summary("roll", model["roll"], ("time", "pitch"), large=True),
        ]

    def decode(self, observation: Observation, posterior: Posterior) -> Transcription:
        loud, times = posterior.average("roll")[:, 0], observation.coords["time"]
        edges = np.flatnonzero(np.diff(loud > 0.5, prepend=False, append=False)).reshape(-1, 2)
        notes = [
            Note(times[first], times[stop - 1] + 0.02, 60, probability=loud[first:stop].mean())
            for first, stop in edges
        ]
        return Transcription(tuple(notes))

    def tiny(self) -> tuple["Loudness", Observation]:
        coords = {"time": 0.02 * np.arange(5), "frequency": np.arange(3)}
        return self, Observation(np.zeros((5, 3), int), ("time", "frequency"), coords)
