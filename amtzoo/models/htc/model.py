"""htc as the harness sees it."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from amtzoo.inference.compile.step import Step
from amtzoo.inference.observation import Observation
from amtzoo.inference.run.posterior import Posterior
from amtzoo.inference.run.problem import Ascent, Summary
from amtzoo.models.build import fit_stage
from amtzoo.models.htc import declaration, notes, observe
from amtzoo.models.htc.card import CARD
from amtzoo.models.htc.inference.sources import Sources
from amtzoo.models.htc.inference.steps import SourceStep
from amtzoo.models.htc.settings import Settings
from amtzoo.models.protocol import Card, Inputs, Panel
from amtzoo.models.registry import make_model
from amtzoo.models.settings import settings
from amtzoo.music.types import Transcription

SOUNDING = 0.03  # share of a frame's counts above which a source counts as sounding
RHYTHM_DRAWS = 100


@settings
class HTC(Settings):
    """Notes and a score from a piano recording."""

    card: ClassVar[Card] = CARD

    def observe(self, inputs: Inputs) -> Observation:
        return observe.observe(self, inputs)

    def declare(self, observation: Observation) -> pm.Model:
        return declaration.declare(self, observation)

    def start(self, observation: Observation, rng: np.random.Generator) -> dict[str, Any]:
        return declaration.start(self, observation, rng)

    def steps(self, model: pm.Model) -> list[Step]:
        return [SourceStep(model.free_RVs, model=model)]

    def em(self, model: pm.Model) -> Ascent:
        return Ascent([SourceStep(model.free_RVs, model=model, maximise=True)], self.iterations)

    def summaries(self, model: pm.Model) -> list[Summary]:
        """A source's prior holds it to one place, so its label means the same in every chain."""
        envelope = model["w"][:, None] * Sources.of(model).time.values()
        frames = (envelope > SOUNDING * self.counts).astype("float64").sum(1)
        by_pitch = pt.zeros(model.dim_lengths["pitch"])[model["key"]].inc(frames)
        activity = by_pitch / model.dim_lengths["time"]
        return [
            Summary("notes_sounding", activity.sum()),
            Summary("pitch_activity", activity, ("pitch",)),
            Summary("noise_level", model["noise"].mean()),
            Summary("envelope", envelope, ("source", "lag"), large=True),
            *(
                Summary(name, model[name], model.named_vars_to_dims[name], large=True)
                for name in ("w", "tau", "phi", "mu", "sigma", "v", "noise")
            ),
        ]

    def decode(self, observation: Observation, posterior: Posterior) -> Transcription:
        found = Transcription(notes.decode_notes(self, observation, posterior))
        if not (self.rhythm and found.kept):
            return found
        given = {name: getattr(self, name) for name in ("meter", "key", "tempo")}
        rhythm = make_model("rhythm-hmm", {**given, "origin": "audio"})
        times = observation.coords["time"]
        events = rhythm.observe(Inputs((times[0], times[-1] + self.hop), notes=found.notes))
        method = "em" if posterior.is_point else "mcmc"
        return rhythm.decode(events, fit_stage(rhythm, events, method, 0, RHYTHM_DRAWS))

    def panels(self, observation: Observation, posterior: Posterior) -> list[Panel]:
        coords = {dim: observation.coords[dim] for dim in ("pitch", "time")}
        power = notes.separated_power(self, observation, posterior).T.astype(np.float32)
        caption = "The counts that each key's sources claim. Onsets are fitted to these rows."
        return [Panel("Separated power", caption, xr.DataArray(power, coords, name="counts"))]

    def tiny(self) -> tuple["HTC", Observation]:
        """Three sources that overlap and cross every edge, a masked cell, and few counts."""
        small = replace(
            self, counts=8.0, partials=2, kernels=2, longest=0.1, hop=0.05, bins=16,
            bins_per_semitone=1, cycles=16.0, broadband=0.1,
        )  # fmt: skip
        mask = np.ones((6, small.bins), bool)
        mask[2, 2:4] = False
        coords = {"time": small.hop * np.arange(len(mask)), "frequency": np.arange(small.bins)}
        counts = Observation(mask.astype(np.int32), ("time", "frequency"), coords, {}, mask)
        sources = np.array([[0, 2, 0, 5.0], [2, 3, 1, 7.0], [4, 2, 0, 5.0]])
        return small, observe.with_sources(small, counts, np.array([21, 23]), sources)
