"""chord-nmf as the harness sees it."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from amtzoo.inference.compile.graph import params
from amtzoo.inference.compile.step import Step
from amtzoo.inference.markov.steps import DirichletStep, PathStep
from amtzoo.inference.observation import Observation
from amtzoo.inference.poisson.steps import SHORTCUT, FactorStep
from amtzoo.inference.roll.steps import BetaStep, RollStep
from amtzoo.inference.run.posterior import Posterior
from amtzoo.inference.run.problem import Summary
from amtzoo.models.chord_nmf import chords, declaration, notes, observe, panels, start, tiny, train
from amtzoo.models.chord_nmf.card import CARD
from amtzoo.models.chord_nmf.language import has_chords
from amtzoo.models.chord_nmf.settings import Settings
from amtzoo.models.protocol import Card, Example, Inputs, Panel
from amtzoo.models.settings import settings
from amtzoo.models.tables import Tables
from amtzoo.music.types import Transcription


@settings
class ChordNMF(Settings):
    """Notes and chords from a piano recording, or chords from a piano roll."""

    card: ClassVar[Card] = CARD

    def observe(self, inputs: Inputs) -> Observation:
        return observe.observe(self, inputs)

    def declare(self, observation: Observation) -> pm.Model:
        return declaration.declare(self, observation)

    def start(self, observation: Observation, rng: np.random.Generator) -> dict[str, Any]:
        return start.start(self, observation, rng)

    def steps(self, model: pm.Model) -> list[Step]:
        """Algorithm 1, begun at the chords, which the start leaves to chance."""

        def named(*names: str) -> list[Any]:
            return [model[name] for name in names if name in model.named_vars]

        steps: list[Step] = []
        with model:
            if has_chords(self):
                steps += [PathStep(named("chords")), DirichletStep(named("initial", "moves"))]
            if probabilities := named("emission", "key_profile", "pitch_use"):
                steps.append(BetaStep(probabilities))
            if factors := named("gain", "noise_gain", "template", "noise"):
                expected, plain = self.allocation == "expected", self.schedule == "single-site"
                steps.append(RollStep(named("roll"), single_site=plain))
                steps.append(FactorStep(factors, expected=expected, single_site=plain))
        return steps

    def summaries(self, model: pm.Model) -> list[Summary]:
        found = []
        if "gain" in model.named_vars:
            by_frame, noise = model["roll"][model["unit_of_frame"]], model["noise"][::2]
            activity = by_frame.astype("float64").mean(0)
            found += [
                Summary("notes_sounding", activity.sum()),
                Summary("pitch_activity", activity, ("pitch",)),
                Summary("note_counts", model["template"].sum()),
                Summary("noise_counts", noise.sum() * model["noise_gain"].mean()),
                Summary("roll", model["roll"], ("unit", "pitch"), large=True),
                Summary("activation", model["gain"] * by_frame, ("time", "pitch"), large=True),
                Summary("template", model["template"], ("frequency",), large=True),
                Summary("noise_spectrum", noise, ("frequency",), large=True),
            ]
        if "key_profile" in model.named_vars:
            found.append(Summary("key_profile", model["key_profile"]))
        if has_chords(self):
            path, (initial, transitions, _) = model["chords"], params(model["chords"])
            found += [
                Summary("chord_changes", pt.neq(path[1:], path[:-1]).sum()),
                Summary("emission", model["emission"], ("history", "quality", "interval")),
                Summary("initial", initial, ("chord",), large=True, labelled=True),
                Summary("transitions", transitions, large=True, labelled=True),
            ]
        return found

    def align(self, trace: xr.Dataset) -> xr.Dataset:
        return chords.align(trace)

    def decode(self, observation: Observation, posterior: Posterior) -> Transcription:
        from_audio = "roll" in posterior.mean
        return Transcription(
            notes.decode_notes(self, observation, posterior) if from_audio else None,
            chords.decode_chords(observation, posterior) if has_chords(self) else None,
        )

    def approximation(self) -> str:
        return SHORTCUT if self.allocation == "expected" else ""

    def panels(self, observation: Observation, posterior: Posterior) -> list[Panel]:
        return panels.panels(observation, posterior)

    def train(self, examples: Sequence[Example]) -> Tables:
        return train.train(self, examples)

    def tiny(self) -> tuple["ChordNMF", Observation]:
        return tiny.tiny(self)
