from dataclasses import replace

import arviz as az
import numpy as np
import pytest
import xarray as xr

from amtzoo.inference.diagnose.diagnostics import diagnose
from amtzoo.inference.run.posterior import Posterior


def posterior(chains=4, draws=500, roll=None, **traces):
    rng = np.random.default_rng(0)
    traces = {"data_loglik": rng.normal(size=(chains, draws)), **traces}
    trace = xr.Dataset({k: (("chain", "draw", "pitch")[: x.ndim], x) for k, x in traces.items()})
    mean = variance = xr.Dataset()
    if roll is not None:
        coords = {"time": 0.5 * np.arange(roll.shape[1]), "pitch": 60 + np.arange(roll.shape[2])}
        dims, attrs = ("chain", "time", "pitch"), {"binary": 1, "labelled": 0}
        mean = xr.Dataset({"roll": (dims, roll, attrs)}, coords)
        variance = xr.Dataset({"roll": (dims, roll * (1 - roll))}, coords)
    return Posterior(trace, mean, variance, xr.Dataset())


def test_independent_draws_converge_with_arviz_figures():
    fit = posterior()
    found = diagnose(fit, tune=100)
    assert (found["verdict"], found["advice"]) == ("converged", [])
    figures = found["variables"]["data_loglik"]
    assert figures["r_hat"] == pytest.approx(float(az.rhat(fit.trace)["data_loglik"]))
    assert figures["ess_tail"] == pytest.approx(
        float(az.ess(fit.trace, method="tail", prob=(0.05, 0.95))["data_loglik"])
    )
    assert figures["mcse_mean"] == pytest.approx(float(az.mcse(fit.trace)["data_loglik"]))


@pytest.mark.parametrize(
    ("sizes", "flag"), [((1, 5000), "--chains"), ((4, 50), "--draws"), ((2, 100), "--draws")]
)
def test_short_runs_are_too_few_draws(sizes, flag):
    # Both chains hold the same draws in both halves, so R-hat cannot be what fails.
    half = np.random.default_rng(1).normal(size=sizes[1] // 2)
    found = diagnose(posterior(*sizes, data_loglik=np.tile(half, (sizes[0], 2))), tune=100)
    assert found["verdict"] == "too few draws"
    assert flag in found["advice"][0]


def test_one_stuck_element_fails_and_is_named():
    activity = np.random.default_rng(1).normal(size=(4, 500, 3))
    activity[..., 0], activity[..., 2] = 0.0, np.arange(4)[:, None]
    found = diagnose(posterior(pitch_activity=activity), tune=100)
    assert found["verdict"] == "not converged"
    assert "pitch_activity (pitch 2)" in found["reasons"][0]
    assert found["variables"]["pitch_activity"]["constant"] == 1
    assert "--tune 400" in " ".join(found["advice"])


def test_a_constant_is_no_evidence():
    found = diagnose(posterior(data_loglik=np.zeros((4, 500))), tune=100)
    assert found["verdict"] == "not converged"
    assert found["variables"]["data_loglik"]["ess_bulk"] is None


def test_cells_are_counted_apart_and_disagreement_is_placed():
    roll = np.zeros((4, 10, 3))
    roll[:, :4, 0], roll[:, 4:6, 0], roll[0, 6:8, 2] = 1.0, 0.6, 1.0
    found = diagnose(posterior(roll=roll), tune=100)
    cells = found["arrays"]["roll"]
    assert [cells[kind] for kind in ("constant", "mixing", "disagree", "live")] == [26, 2, 2, 8]
    assert cells["where"] == {"time": [{"at": 3, "cells": 2}], "pitch": [{"at": 62, "cells": 2}]}
    assert found["verdict"] == "not converged"


def test_a_shortcut_is_approximate_however_well_it_mixes():
    found = diagnose(posterior(), tune=100, approximation="A shortcut.")
    assert (found["verdict"], found["reasons"]) == ("approximate", ["A shortcut."])


def test_tail_ess_does_not_follow_the_users_rcparams():
    before = diagnose(posterior(), tune=100)
    with az.rc_context({"stats.ci_prob": 0.6}):
        assert diagnose(posterior(), tune=100) == before


def test_one_divergence_spoils_the_verdict():
    diverging, dims = np.zeros((4, 500), bool), ("chain", "draw")
    rates = np.tile([0.2, np.nan, 0.6, np.nan], (4, 125))
    stats = xr.Dataset({"diverging": (dims, diverging), "accept_tau": (dims, rates)})
    found = diagnose(fit := replace(posterior(), sample_stats=stats), tune=100)
    assert found["verdict"] == "converged"
    assert found["acceptance"] == {"accept_tau": pytest.approx(0.4)}
    diverging[2, 7] = True
    found = diagnose(fit, tune=100)
    assert (found["verdict"], found["divergences"]) == ("not converged", 1)
    assert "diverged in 1 of 2000" in found["reasons"][0]
