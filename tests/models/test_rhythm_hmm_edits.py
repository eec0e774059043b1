"""rhythm-hmm's step against enumeration, with chains fixed, observed or under potentials."""

import itertools
from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy.special import softmax

from amtzoo.errors import InputError
from amtzoo.inference.compile.compiled import NUMPY, twins
from amtzoo.inference.compile.graph import UnsupportedModel
from amtzoo.models.registry import make_model
from amtzoo.models.rhythm_hmm import declaration
from amtzoo.models.rhythm_hmm.inference.distributions import HeldChain
from amtzoo.models.rhythm_hmm.tiny import tiny
from tests.support import assert_frequencies, logp_of

MODEL, SEEN = tiny(make_model("rhythm-hmm"), chords=3)
SEEN = replace(SEEN, data=np.array([[0.0, 1], [0.18, 0], [0.25, 1]]))
LAGS = [0, 0, 0], [0, 0, 1], [0, 1, 0], [0, 1, 2]
PATHS = list(itertools.product(range(3), repeat=3))
START = {name: np.zeros(3, int) for name in ("lag", "place", "tempo")}


def candidates(names, lags):
    """Every value of these chains in which a loose chord has the state of the chord before."""
    for lag in lags:
        held = [x for x in PATHS if all(x[n] == x[n - 1] for n in np.flatnonzero(lag))]
        options = [[lag] if name == "lag" else held for name in names]
        yield from map(np.array, itertools.product(*options))


def assert_exact(model, lags=LAGS, draws=1500):
    names, logp = [rv.name for rv in model.free_RVs], logp_of(model)
    values, point = list(candidates(names, lags)), {name: START[name] for name in names}
    with np.errstate(divide="ignore"):
        exact = softmax([logp(dict(zip(names, x, strict=True))) for x in values])
    (step,), (best,) = MODEL.steps(model), MODEL.steps(model, maximise=True)
    step.rng = np.random.default_rng(0)
    found = [np.array(list(step.step(point)[0].values())) for _ in range(draws)]
    assert_frequencies(found, values, exact)
    possible = {values[i].tobytes() for i in np.flatnonzero(exact)}
    assert {x.tobytes() for x in found} <= possible
    np.testing.assert_array_equal(list(best.step(point)[0].values()), values[exact.argmax()])


@pytest.mark.parametrize("edit", [pm.do, pm.observe])
@pytest.mark.parametrize(
    "fixed",
    [{"lag": [0, 1, 0]}, {"place": [0, 0, 1]}, {"tempo": [1, 0, 0]}],
    ids=lambda fixed: "+".join(fixed),
)
def test_the_other_chains_are_exact_when_one_is_fixed(edit, fixed):
    model = edit(MODEL.declare(SEEN), {name: np.array(x) for name, x in fixed.items()})
    with twins():
        assert_exact(model, [fixed["lag"]] if "lag" in fixed else LAGS, draws=600)


@pytest.mark.parametrize("as_twin", [False, True])
def test_potentials_on_each_chain_are_exact(as_twin, monkeypatch):
    """They forbid an anchor outright, and the degrees of freedom are not odd."""
    monkeypatch.setattr(declaration, "DEGREES", 4.5)
    rng = np.random.default_rng(0)
    with MODEL.declare(SEEN) as model:
        for name, states in {"lag": 4, "place": 3, "tempo": 3}.items():
            table = pt.as_tensor(rng.normal(size=(3, states)))
            pm.Potential(f"{name} terms", table[np.arange(3), model[name]].sum())
        pm.Potential("ornament", pt.switch(pt.eq(model["lag"][1], 0), -np.inf, 0.0))
    with twins() if as_twin else nullcontext():
        assert_exact(model)


def test_a_potential_does_not_make_the_step_filter_again():
    with MODEL.declare(SEEN) as model, twins():
        pm.Potential("downbeats", 2.0 * pt.eq(model["place"], 0).sum())
        (step,) = MODEL.steps(model)
    first = dict(step.inputs(START))
    later = step.inputs({**START, "place": np.array([0, 1, 2])})
    assert all(later[name] is first[name] for name in first)


def test_a_potential_that_ties_two_chains_is_refused():
    with MODEL.declare(SEEN) as model:
        pm.Potential("tie", pt.eq(model["place"], model["tempo"]).sum())
    with pytest.raises(UnsupportedModel, match="a potential of its own"):
        MODEL.steps(model)


@pytest.mark.parametrize("cause", ["fixed lag", "fixed place", "lag's chain"])
def test_a_model_that_allows_no_path_says_so(cause, monkeypatch):
    if cause == "lag's chain":
        monkeypatch.setattr(
            declaration, "lag_chain", lambda _: (np.eye(4)[0], np.full((4, 4), 0.25))
        )
    model = MODEL.declare(SEEN)
    if cause == "fixed lag":
        model = pm.do(model, {"lag": np.array([0, 2, 0])})
    if cause == "fixed place":  # no move leads from place 1 to itself
        model = pm.observe(model, {"lag": np.zeros(3, int), "place": np.ones(3, int)})
    with twins(), pytest.raises(InputError, match="allows no rhythm"):
        MODEL.steps(model)[0].step(START)


def test_a_held_chains_density_sums_to_one_over_its_states():
    chain = HeldChain.dist([0.3, 0.7], [[0.1, 0.9], [0.6, 0.4]], np.array([0, 1, 0]))
    path = pt.lvector("path")
    density = pt.exp(pm.logp(chain, path))
    paths = itertools.product(range(-1, 3), repeat=3)
    with np.errstate(divide="ignore"):
        assert sum(density.eval({path: x}, mode=NUMPY) for x in paths) == pytest.approx(1)


def test_its_distributions_have_names():
    model = MODEL.declare(SEEN)
    assert "HeldChain(" in model["place"].str_repr() and "Events(" in model["events"].str_repr()
    assert r"\operatorname{HeldChain}" in model["tempo"].str_repr("latex")
