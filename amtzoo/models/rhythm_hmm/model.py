"""rhythm-hmm as the harness sees it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from amtzoo.inference.compile.graph import Tensor, params
from amtzoo.inference.compile.step import Step
from amtzoo.inference.observation import Observation
from amtzoo.inference.run.posterior import Posterior
from amtzoo.inference.run.problem import Ascent, Summary
from amtzoo.models.build import fit_stage
from amtzoo.models.protocol import Card, Example, Inputs, Panel
from amtzoo.models.rhythm_hmm import declaration, observe, score, tiny, train
from amtzoo.models.rhythm_hmm.card import CARD
from amtzoo.models.rhythm_hmm.inference.steps import GradientStep, TimingStep
from amtzoo.models.rhythm_hmm.inference.timing import HeldChain, Timing
from amtzoo.models.rhythm_hmm.settings import Settings
from amtzoo.models.rhythm_hmm.vocabulary import TICKS
from amtzoo.models.settings import settings
from amtzoo.music.types import Transcription
from amtzoo.trained import Tables

ALTERNATIONS = 12  # between the path and the polynomial
CURVE_MOVES = 4  # of the polynomial after each path


@settings
class RhythmHMM(Settings):
    """Note values, bars and tempo from played notes."""

    card: ClassVar[Card] = CARD

    def observe(self, inputs: Inputs) -> Observation:
        events = observe.observe(self, inputs)
        if self.curve == "walk":
            return events
        # The alternation finds only a nearby optimum, so it starts from the walk's best tempo.
        walk = fit_stage(replace(self, curve="walk"), events, "em").average("beat_seconds")
        mean, sd, basis = declaration.curve_prior(self, events.constants["basis"])
        rows = np.vstack([basis / self.spread, np.diag(1 / sd)])
        bends = np.linalg.lstsq(rows, np.append(np.log(walk) / self.spread, mean / sd))[0]
        return replace(events, constants={**events.constants, "bends": bends})

    def declare(self, observation: Observation) -> pm.Model:
        return declaration.declare(self, observation)

    def start(self, observation: Observation, rng: np.random.Generator) -> dict[str, Any]:
        """A random walk through the bars. The first step draws all three chains afresh."""
        tables, lag = observation.constants, np.zeros(len(observation.data), int)
        place = HeldChain.rv_op.draw(rng, tables["initial"], tables["moves"], lag)
        if self.curve == "walk":
            return {"lag": lag, "place": place, "tempo": lag + len(tables["beat_seconds"]) // 2}
        bends = tables["bends"] + rng.normal(0, 0.01, len(tables["bends"]))
        return {"lag": lag, "place": place, "tempo": lag, "bends": bends}

    def steps(self, model: pm.Model, maximise: bool = False) -> list[Step]:
        options: dict[str, Any] = {"model": model, "maximise": maximise}
        steps: list[Step] = [TimingStep([model[x] for x in ("lag", "place", "tempo")], **options)]
        if self.curve == "polynomial":
            covariance = declaration.curve_covariance(self, model["basis"].get_value())
            guess = pt.as_tensor(covariance)
            steps += [GradientStep([model["bends"]], guess, **options) for _ in range(CURVE_MOVES)]
        return steps

    def em(self, model: pm.Model) -> Ascent:
        """Viterbi, which is exact for the walk; with the polynomial, the paper's alternation."""
        path = [Summary(name, model[name], ("chord",), large=True) for name in ("lag", "place")]
        rounds = 1 if self.curve == "walk" else ALTERNATIONS
        return Ascent(self.steps(model, maximise=True), rounds, summaries=path)

    def summaries(self, model: pm.Model) -> list[Summary]:
        timing = Timing(*params(model["events"]))
        ticks, beat = timing.ticks(), _beat_seconds(timing)
        value = pt.eq(ticks[:, None], pt.arange(model.dim_lengths["value"]))
        meter = pt.eq(model["meter_of"][timing.place[0]], pt.arange(model.dim_lengths["meter"]))
        return [
            Summary("beats", ticks.sum() / TICKS),
            Summary("loose_chords", pt.neq(timing.lag, 0).sum()),
            Summary("beats_a_minute", 60 / beat[model["marks"]], ("mark",)),
            Summary("beat_seconds", beat, ("chord",), large=True),
            Summary("note_value", value.astype("int8"), ("chord", "value"), large=True),
            Summary("time_signature", meter.astype("int8"), ("meter",), large=True),
        ]

    def decode(self, observation: Observation, posterior: Posterior) -> Transcription:
        """The score is the best whole path. The draws say how sure each of its values is."""
        best = posterior if posterior.is_point else fit_stage(self, observation, "em")
        path = {name: best.average(name).astype(int) for name in ("lag", "place")}
        path["beat_seconds"] = best.average("beat_seconds")
        values = None if posterior.is_point else posterior.average("note_value")
        return score.write_down(self, observation, path, values)

    def panels(self, observation: Observation, posterior: Posterior) -> list[Panel]:
        levels = {"5%": 0.05, "median": 0.5, "95%": 0.95}
        draws = posterior.trace["beats_a_minute"].values
        band = np.quantile(draws, list(levels.values()), axis=(0, 1))
        coords = {"quantile": list(levels), "time": observation.coords["mark"]}
        tempo = xr.DataArray(band, coords, name="beats a minute")
        if posterior.is_point:
            return [Panel("Tempo", "The best tempo curve.", tempo[1:2], "lines")]
        return [Panel("Tempo", "The median tempo and its 90% credible band.", tempo, "lines")]

    def train(self, examples: Sequence[Example]) -> Tables:
        return train.train(examples)

    def tiny(self) -> tuple["RhythmHMM", Observation]:
        return tiny.tiny(self)


def _beat_seconds(timing: Timing) -> Tensor:
    return TICKS * timing.periods[pt.arange(timing.tempo.shape[0]), timing.tempo]
