"""A model from outside the package gets the whole harness."""

import json
from dataclasses import dataclass
from importlib.metadata import EntryPoint, EntryPoints
from pathlib import Path

import numpy as np
import pymc as pm
import pytest

import amtzoo
from amtzoo import plots
from amtzoo.modelling import Observation, Step, Summary, Transcription
from amtzoo.models import registry

EXAMPLE = f"{Path(__file__).parents[2] / 'docs' / 'examples' / 'loudness.py'}:Loudness"


class LevelStep(Step):
    def __init__(self, vars, slip, **options):
        self.slip = slip
        super().__init__(vars, **options)

    def update(self, update, level):
        data = self.model["data"]
        update.set(level, update.gamma(3.0 + data.sum(), 1.0 + data.size * self.slip))


@dataclass(frozen=True)
class Level:
    """One Poisson rate, by a Gibbs step that can be given a bug, or by a stock sampler."""

    slip: float = 1.0
    stock: bool = False

    def observe(self, inputs):
        return self.tiny()[1]

    def declare(self, observation):
        with pm.Model() as model:
            level = pm.Gamma(
                "level", 3.0, 1.0, **({} if self.stock else {"default_transform": None})
            )
            pm.Poisson("counts", level, observed=pm.Data("data", observation.data))
        return model

    def start(self, observation, rng):
        return {"level": rng.gamma(3.0)}

    def steps(self, model):
        return [
            pm.Metropolis([model["level"]])
            if self.stock
            else LevelStep([model["level"]], self.slip)
        ]

    def summaries(self, model):
        return [Summary("level", model["level"])]

    def decode(self, observation, posterior):
        return Transcription(())

    def tiny(self):
        return self, Observation(np.array([4, 1, 3]), ("time",), {"time": np.arange(3.0)})


def test_both_tests_pass_a_right_step_and_catch_a_seeded_bug():
    assert amtzoo.check(Level(), replicates=100).passed
    failed = amtzoo.check(Level(), replicates=100, slip=1.5)
    assert plots.check(failed, "sbc").axes[0].patches
    outcomes = failed.outcomes
    assert "level" in outcomes["geweke"].failures
    assert "level" in outcomes["sbc"].failures


def test_a_stock_sampler_resumes_with_its_tuning_state(piece, tmp_path):
    options = {"chains": 2, "tune": 150, "cores": 1, "stock": True}
    whole = amtzoo.fit(piece, Level(), draws=60, **options)
    amtzoo.fit(piece, Level(), draws=20, out=tmp_path, **options)
    resumed = amtzoo.fit(piece, Level(), draws=60, out=tmp_path, resume=True, **options)
    np.testing.assert_array_equal(resumed.idata.posterior["level"], whole.idata.posterior["level"])
    assert float(whole.idata.posterior["level"].min()) > 0  # and not its logarithm


def test_the_documented_example_is_checked_from_the_command_line(cli, tmp_path):
    status, out, _ = cli("check", EXAMPLE, "--replicates", 60, "--json", "--out", tmp_path)
    assert (status, json.loads(out)["verdict"]) == (0, "passed")
    assert {path.name for path in tmp_path.glob("[!.]*")} == {"check.json", "geweke.png", "sbc.png"}


def test_a_failed_check_exits_with_1(cli):
    status, out, _ = cli("check", f"{__file__}:Level", "--set", "slip=1.5", "--replicates", 60)
    assert status == 1 and "Verdict: failed" in out


def test_a_fit_of_it_loads_without_running_its_file(cli, piece, tmp_path):
    status, *_ = cli(
        "transcribe", piece, "--model", EXAMPLE, "--out", tmp_path, "--draws", 20, "--cores", 1
    )
    fit = amtzoo.load(tmp_path / "piece")
    assert status == 0 and {note.pitch for note in fit.notes} == {60}
    with pytest.raises(amtzoo.InputError, match="never runs code"):
        fit.decode()
    assert amtzoo.load(tmp_path / "piece", model=EXAMPLE).decode().notes == fit.notes


def test_an_entry_point_registers_a_model(monkeypatch, cli):
    points = EntryPoints([EntryPoint("level", f"{__name__}:Level", "amtzoo.models")])
    monkeypatch.setattr(registry, "entry_points", points.select)
    assert registry.make_model("level", {"slip": "2"}) == Level(slip=2.0)
    assert "One Poisson rate" in cli("models")[1]
