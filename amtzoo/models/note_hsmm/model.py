"""note-hsmm's hooks."""

from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from amtzoo.errors import InputError
from amtzoo.inference.compile.graph import Tensor
from amtzoo.inference.compile.step import Point, Step
from amtzoo.inference.markov.steps import PathStep
from amtzoo.inference.observation import Observation
from amtzoo.inference.poisson.steps import FactorStep
from amtzoo.inference.roll.note_chains import is_strike
from amtzoo.inference.run.posterior import Posterior
from amtzoo.inference.run.problem import Ascent, Summary
from amtzoo.models.note_hsmm import hearing
from amtzoo.models.note_hsmm.card import CARD, Settings
from amtzoo.models.note_hsmm.declaration import declare
from amtzoo.models.note_hsmm.decode import decode_chords, decode_notes
from amtzoo.models.note_hsmm.inference.steps import NoteSoundStep, NoteStep
from amtzoo.models.note_hsmm.patches import load_patches
from amtzoo.models.note_hsmm.prior import context_shape, prior_tables
from amtzoo.models.note_hsmm.probability import shipped_weights
from amtzoo.models.note_hsmm.salience import attention_of, first_notes, salience_of
from amtzoo.models.note_hsmm.train import train_patches
from amtzoo.models.piano_dictionary import KEYS, smooth_bands
from amtzoo.models.protocol import Card, Example, Inputs, Panel
from amtzoo.models.settings import settings
from amtzoo.music.counts import round_with_carry
from amtzoo.music.spectrogram import estimate_tuning
from amtzoo.music.types import Transcription
from amtzoo.trained import Tables

INTERVALS = (1, 2, 12, 19)  # semitones: neighbours, the octave and the twelfth


@settings
class NoteHSMM(Settings):
    """Piano notes, each with a calibrated probability."""

    card: ClassVar[Card] = CARD

    def observe(self, inputs: Inputs) -> Observation:
        assert inputs.audio is not None
        if inputs.mask:
            raise InputError(
                "note-hsmm counts each magnitude in several cells, so none can be held out; "
                "leave it out of [compare]"
            )
        tuning = estimate_tuning(inputs.audio) if self.tuning is None else self.tuning
        heard, patches = hearing.levels_and_rises(inputs.audio, tuning), load_patches(self.trained)
        scale = hearing.evening(heard)
        heard = heard * scale[:, None]
        weights = np.repeat([1.0, self.rise], hearing.BINS)
        counts = round_with_carry(self.counts * weights * heard, np.ones(heard.shape, bool))
        axes = {
            "time": inputs.audio.start + hearing.HOP * np.arange(len(heard)),
            "pitch": KEYS,
            "frequency": hearing.BANK.frequencies,
        }
        constants = {
            "patches": patches * weights,
            "salience": salience_of(heard, patches),
            "rises": patches[:, :-1, hearing.BINS :].sum(2).mean(1),  # of a strike at level 1
            "count_scale": self.counts * scale,
            "tuning": np.array(tuning),
            "pitchless": np.array(int(not hearing.has_partials(heard))),
        }
        return self._observation(counts, axes, constants, hearing.HOP)

    def _observation(
        self, counts: np.ndarray, axes: Point, known: Point, hop: float
    ) -> Observation:
        bands = np.kron(np.eye(2), smooth_bands(self.noise_bands, len(axes["frequency"]), floor=0))
        coords = {
            **axes,
            "channel": np.tile(axes["frequency"], 2),
            "stage": np.arange(known["patches"].shape[1]),
            "band": np.arange(len(bands)),
        }
        constants = {**known, "bands": bands, **prior_tables(self, axes["pitch"], hop)}
        return Observation(counts, ("time", "channel"), coords, constants)

    def declare(self, observation: Observation) -> pm.Model:
        return declare(self, observation)

    def start(self, observation: Observation, rng: np.random.Generator) -> Point:
        known, size = observation.constants, {k: len(x) for k, x in observation.coords.items()}
        # With the pedal down and every frame a pulse, the first sweep lets the notes grow freely.
        chord = rng.integers((shape := context_shape(self))[0])
        return {
            "notes": first_notes(
                known["salience"], known["rises"], known["levels"], size["stage"], rng
            ),
            "context": np.full(size["time"], np.ravel_multi_index((chord, 1, 1), shape)),
            "equaliser": np.ones(size["channel"]),
            "timbre": np.ones((size["pitch"], size["frequency"])),
            "noise": self.counts * rng.gamma(4.0, 0.01, (size["time"], size["band"])),
        }

    def steps(self, model: pm.Model) -> list[Step]:
        shared = {"model": model, "anneal": self.anneal}
        attention, intervals = attention_of(model["salience"].get_value()), INTERVALS * self.trades
        return [
            NoteStep([model["notes"]], attention=attention, intervals=intervals, **shared),
            NoteSoundStep(_sound_of(model), **shared),
            PathStep([model["context"]], model=model),
        ]

    def em(self, model: pm.Model) -> Ascent:
        shared = {"model": model, "maximise": True}
        attention = attention_of(model["salience"].get_value())
        steps = [
            NoteStep([model["notes"]], attention=attention, **shared),
            FactorStep(_sound_of(model), **shared),
            PathStep([model["context"]], **shared),
        ]
        return Ascent(steps, self.iterations)

    def summaries(self, model: pm.Model) -> list[Summary]:
        notes, levels, cells = model["notes"], model["levels"], ("time", "pitch")
        strikes, roll = is_strike(notes, levels.shape[0]), notes > 0
        activity, pedal = roll.astype("float64").mean(0), model["context"] // 2 % 2
        return [
            Summary("notes_sounding", activity.sum()),
            Summary("notes_struck", strikes.sum().astype("float64")),
            Summary("pitch_activity", activity, ("pitch",)),
            Summary("roll", roll, cells, large=True),
            Summary("strikes", strikes, cells, large=True),
            Summary("strength", strikes * levels[(notes - 1) % levels.shape[0]], cells, large=True),
            Summary("pedal", pt.eq(pedal, 1), ("time",), large=True),
        ]

    def decode(self, observation: Observation, posterior: Posterior) -> Transcription:
        weights = shipped_weights(posterior.is_point) if self.calibrate else None
        chords = decode_chords(self, observation, posterior) if self.harmony > 1 else None
        return Transcription(decode_notes(self, observation, posterior, weights), chords)

    def panels(self, observation: Observation, posterior: Posterior) -> list[Panel]:
        coords, drawn = observation.coords, posterior.thinned.mean(["chain", "draw"])
        pedal = xr.DataArray(posterior.average("pedal"), {"time": coords["time"]})
        about = "The probability that sounding keys are seldom released, as under the pedal."
        found = [Panel("Pedal", about, pedal, "lines")]
        if self.equalise:
            axes = {"curve": ["levels", "rises"], "frequency": coords["frequency"]}
            curves = xr.DataArray(drawn["equaliser"].values.reshape(2, -1), axes)
            about = "What this recording does to all keys' spectra."
            found.append(Panel("Equaliser", about, curves, "lines"))
        if self.timbre:
            about = "The logarithm of each key's spectrum over its prior one: red is stronger."
            found.append(Panel("Timbre", about, xr.apply_ufunc(np.log, drawn["timbre"])))
        return found

    def train(self, examples: Sequence[Example]) -> Tables:
        return train_patches(examples)

    def tiny(self) -> tuple[Self, Observation]:
        """Three neighbouring keys with two levels and a two-frame attack, over eight long frames.
        One cell is masked, and the salience leaves some cells little attention."""
        small = replace(
            self,
            counts=8.0,
            levels=2,
            softest=0.2,
            strike=0.8,
            together=min(self.together, 3.0),
            held=0.4,
            pedalled=1.0,
            timbre=min(self.timbre, 2.0),
            noise_bands=2,
            noise=0.15,
        )
        rng = np.random.default_rng(0)
        axes = {"time": np.arange(8) / 4, "pitch": np.arange(60, 63), "frequency": np.arange(3.0)}
        known = {
            "patches": rng.dirichlet(np.full(6, 2.0), (3, 3)),
            "salience": rng.uniform(0.008, 0.016, (8, 3)),
            "rises": np.full(3, 0.1),
            "count_scale": np.ones(8),
        }
        mask = np.ones((8, 6), bool)
        mask[2, 1] = False
        return small, replace(
            small._observation(mask.astype(np.int32), axes, known, 0.25), mask=mask
        )


def _sound_of(model: pm.Model) -> list[Tensor]:
    return [model[name] for name in ("noise", "equaliser", "timbre") if name in model]
