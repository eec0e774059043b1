"""chord-nmf, plca, hlmm and guitar-fhsmm after a researcher's edits. NumPy twins run the steps."""

from dataclasses import dataclass, replace

import numpy as np
import pymc as pm
import pytest
from pytensor.graph.basic import equal_computations

import amtzoo
from amtzoo.inference.compile.compiled import NUMPY, twins
from amtzoo.models.guitar_fhsmm.settings import Settings as GuitarSettings
from amtzoo.models.registry import make_model
from amtzoo.models.settings import decoding_settings
from amtzoo.music.chords import TRIADS
from amtzoo.music.synth import synthesise
from amtzoo.music.types import Note
from tests.support import simulated

MODELS = ["chord-nmf", "plca", "hlmm", "guitar-fhsmm"]


@pytest.fixture(autouse=True)
def on_twins():
    with twins():
        yield


def tiny(name):
    """A small model, an observation that it simulated, and the point that made the data."""
    model, observation = make_model(name).tiny()
    problem, point = simulated(model, observation)
    return model, problem.observation, point


def sweep(model, declared, point):
    for step in model.steps(declared):
        step.rng = np.random.default_rng(0)
        point, _ = step.step(point)
    return point


class WithHyperprior:
    """Settings of which one is a log-normal variable, declared where the model first reads it."""

    of_part = GuitarSettings.of_part

    def __init__(self, settings, name):
        self.settings, self.name = settings, name

    def __getattr__(self, name):
        if name != self.name:
            return getattr(self.settings, name)
        model = pm.modelcontext(None)
        return model["hyper"] if "hyper" in model.named_vars else pm.LogNormal("hyper")


@pytest.mark.parametrize(
    ("name", "setting"),
    [
        *(("chord-nmf", x) for x in ("gain_shape", "noise_tie", "template_strength")),
        ("plca", "concentration"),
        ("hlmm", "sparsity"),
        ("guitar-fhsmm", "lead_shape"),
        pytest.param("guitar-fhsmm", "rhythm_strength", marks=pytest.mark.long),
    ],
)
def test_steps_under_a_hyperprior_draw_as_under_its_value(name, setting):
    model, observation, point = tiny(name)
    edited = type(model).declare(WithHyperprior(model, setting), observation)
    value = 1.5 * getattr(model, setting)
    at = {**point, "hyper_log__": np.log(value)}
    found = sweep(model, edited, at)
    expected = sweep(model, replace(model, **{setting: value}).declare(observation), point)
    for variable in point:
        np.testing.assert_allclose(found[variable], expected[variable], rtol=1e-5)
    (slope,) = edited.compile_dlogp([edited["hyper"]], mode=NUMPY)(at)  # what NUTS needs
    assert np.isfinite(slope) and slope != 0


@pytest.mark.parametrize("name", MODELS)
def test_no_decoding_setting_changes_what_is_recorded(name):
    model, observation, _ = tiny(name)
    declared = model.declare(observation)
    values = {x: getattr(model, x) for x in decoding_settings(model)}
    other = replace(model, **{x: v / 2 for x, v in values.items() if isinstance(v, float)})
    assert other != model
    ours, theirs = ([s.value for s in x.summaries(declared)] for x in (model, other))
    assert equal_computations(ours, theirs)


def fit_with(name, edit, tmp_path, **options):
    """Fit a second of C major with the declaration changed by `edit`."""

    @dataclass(frozen=True)
    class Edited(type(make_model(name))):
        def declare(self, observation):
            return edit(super().declare(observation), observation.coords)

    audio = synthesise([Note(0.0, 1.0, pitch, 90) for pitch in (36, 60, 64, 67)], duration=1.0)
    (beats := tmp_path / "beats.txt").write_text("0.0 1\n0.5 2\n1.0 3\n")
    short = {"chains": 1, "tune": 2, "draws": 2, "cores": 1, "progress": False, "hop": 0.08}
    return amtzoo.fit((audio.samples, audio.rate), Edited(), beats=beats, **short, **options)


@pytest.mark.parametrize("fix", [pm.do, pm.observe])
def test_chord_nmf_writes_the_chords_that_were_fixed(fix, tmp_path):
    def edit(model, coords):
        return fix(model, {"chords": np.full(len(coords["unit"]), TRIADS.index("A:min"))})

    fit = fit_with("chord-nmf", edit, tmp_path, bins=210)
    assert {chord.label for chord in fit.chords} - {"N"} == {"A:min"}


def test_guitar_fhsmm_writes_a_fixed_chain_and_obeys_a_potential(tmp_path):
    def edit(model, coords):
        ages = np.arange(len(coords["tatum"]))
        with model:
            pm.Potential("known", pm.math.switch(pm.math.eq(model["lead"][:, 0], 30), 0, -np.inf))
        return pm.do(model, {"rhythm": np.column_stack([0 * ages + TRIADS.index("F#:min"), ages])})

    fit = fit_with("guitar-fhsmm", edit, tmp_path, bins=60, bins_per_semitone=1)
    assert [chord.label for chord in fit.chords] == ["F#:min"]
    assert {note.pitch for note in fit.notes if note.part == "lead"} == {70}
