"""What PyMC can do to a model: transforms, copies, interventions, potentials and hyperpriors."""

from contextlib import nullcontext

import cloudpickle
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy.optimize import approx_fprime

from amtzoo.inference.compile.compiled import NUMPY, twins
from amtzoo.inference.compile.edit import with_prior
from amtzoo.inference.compile.graph import UnsupportedModel, data_variables
from amtzoo.inference.compile.step import Step
from amtzoo.inference.compile.terms import read_terms
from amtzoo.inference.density import data_loglik
from amtzoo.inference.markov.markov_chain import MarkovChain
from amtzoo.inference.markov.semi_markov import SemiMarkov, state_of
from amtzoo.inference.markov.steps import PathStep
from amtzoo.inference.observation import Observation
from amtzoo.inference.poisson.gamma_chain import GammaChain
from amtzoo.inference.poisson.likelihood import poisson_counts
from amtzoo.inference.poisson.steps import FactorStep
from amtzoo.inference.roll.binary_chains import BinaryChains
from amtzoo.inference.roll.note_chains import NoteChains, is_strike
from amtzoo.inference.roll.prior import weigh_prior
from amtzoo.inference.roll.steps import BetaStep, RollStep
from tests.support import assert_frequencies, assert_mean, enumerate_conditional, logp_of

PLAIN = {"default_transform": None}
SPECTRA = np.array([[1.0, 0.5, 0.2], [0.3, 0.6, 1.5], [0.5, 0.4, 0.5]])
GAINS = np.array([[0.8, 1.5, 1.0], [2.0, 0.6, 0.7], [1.2, 1.1, 0.9]])
COUNTS = Observation(np.array([[1, 0, 2], [2, 1, 0], [0, 1, 1]]), ("time", "frequency"), {})
WEIGHTS = np.array([[0.5, -1.0], [1.5, 0.3], [-0.7, 0.9]])
MOVES = np.array([[0.6, 0.3, 0.1], [0.2, 0.5, 0.3], [0.3, 0.3, 0.4]])


@pytest.fixture(autouse=True)
def on_twins():
    """These tests are of what steps read from a graph, which needs no compiling."""
    with twins():
        yield


def assert_keeps_conditional(model, step, name, states, point, repeats=1000):
    """From an exact draw, one step gives an exact draw, and usually another one."""
    values, exact = enumerate_conditional(logp_of(model), point, name, states)
    step.rng = rng = np.random.default_rng(0)
    starts = [values[i] for i in rng.choice(len(values), repeats, p=exact)]
    ends = [step.step({**point, name: start})[0][name] for start in starts]
    assert_frequencies(ends, values, exact)
    assert np.mean(list(map(np.array_equal, starts, ends))) < 0.5


def test_a_transformed_parent_is_read_on_its_own_scale():
    silence = Observation(np.zeros((4000, 1), int), ("time", "frequency"), {})
    with pm.Model():
        shape = pm.LogNormal("shape", 3, 0.5)
        gain = pm.Gamma("gain", shape, shape, shape=(4000, 1), **PLAIN)
        poisson_counts(gain, np.full((1, 1), 1e-9), silence)
        step = FactorStep([gain], rng=0)
    point, _ = step.step({"shape_log__": np.log(20.0), "gain": np.ones((4000, 1))})
    assert_mean((point["gain"] - 1) ** 2, 1 / 20)


@pytest.mark.parametrize("family", ["gamma", "dirichlet", "beta"])
def test_a_default_transform_changes_no_draw(family):
    def draw(**options):
        with pm.Model() as model:
            if family == "beta":
                x, kind = pm.Beta("x", 2.0, 3.0, shape=2, **options), BetaStep
                pm.Bernoulli("roll", x, observed=[[1, 0], [1, 1]])
            else:
                prior = pm.Dirichlet if family == "dirichlet" else pm.Gamma
                rate = {"beta": 2.0} if family == "gamma" else {}
                x, kind = prior("x", 3 * GAINS, **rate, **options), FactorStep
                poisson_counts(x, SPECTRA, COUNTS)
            step = kind([x], rng=0)
        start = np.array([0.3, 0.6]) if family == "beta" else MOVES
        transform, name = model.rvs_to_transforms[x], step.vars[0].name
        if transform is None:
            return step.step({name: start})[0][name]
        end = step.step({name: transform.forward(pt.as_tensor(start)).eval(mode=NUMPY)})[0][name]
        return transform.backward(pt.as_tensor(end)).eval(mode=NUMPY)

    np.testing.assert_allclose(draw(), draw(**PLAIN))


def chord_model(markov=False):
    with pm.Model() as model:
        path = MarkovChain("path", MOVES[0], MOVES, 3)
        table = pm.Beta("table", 2.0, 3.0, shape=(2, 3, 2), **PLAIN)
        if markov:
            roll = BinaryChains("roll", table[0][path], table[1][path])
        else:
            roll = pm.Bernoulli("roll", table[0][path], dtype="int8")
        weigh_prior(roll, np.array([2.0, 0.5, 3.0]))
        gain = pm.Gamma("gain", 2.0, 2.0, shape=(3, 3), **PLAIN)
        poisson_counts(gain * pt.concatenate([roll, pt.ones((3, 1))], axis=1), SPECTRA, COUNTS)
    return model


POINT = {
    "path": np.array([0, 2, 1]),
    "table": np.random.default_rng(0).uniform(0.3, 0.7, (2, 3, 2)),
    "roll": np.array([[1, 0], [1, 1], [0, 1]], np.int8),
    "gain": GAINS,
}


def steps_of(model):
    kinds = {"path": PathStep, "table": BetaStep, "roll": RollStep, "gain": FactorStep}
    return {name: step for name, kind in kinds.items() for step in kind.of(model, name, rng=0)}


@pytest.mark.parametrize("markov", [False, True])
def test_copying_or_observing_changes_no_other_variables_draws(markov):
    model = chord_model(markov)
    expected = {name: step.step(POINT)[0][name] for name, step in steps_of(model).items()}
    edits = [model.copy(), *(pm.observe(model, {name: POINT[name]}) for name in POINT)]
    for edited in [*edits, pm.do(model, {"gain": GAINS}), pm.do(model, {"path": POINT["path"]})]:
        steps = steps_of(edited)
        assert set(steps) == {rv.name for rv in edited.free_RVs}
        assert [rv.name for rv in data_variables(edited)] == ["counts"]
        point = {name: POINT[name] for name in steps}
        for name, step in steps.items():
            np.testing.assert_allclose(step.step(point)[0][name], expected[name])


def test_data_may_be_a_parent_of_other_data():
    with pm.Model() as model:
        first = pm.Normal("first", pm.Normal("mean"), observed=pm.Data("first_values", 1.0))
        second = pm.Normal("second", first, observed=pm.Data("data", 2.0))
    assert data_variables(model) == [second, first]


def test_an_observed_latent_variable_is_no_part_of_the_datas_likelihood():
    def loglik(model):
        given = {rv: POINT[rv.name] for rv in model.basic_RVs if rv.name in ("roll", "gain")}
        return data_loglik(model).eval(given, mode=NUMPY)

    model = chord_model()
    assert loglik(pm.observe(model, {"roll": POINT["roll"]})) == pytest.approx(loglik(model))


@pytest.mark.parametrize("markov", [False, True])
def test_the_weight_of_a_roll_that_is_fixed_by_do_is_still_honoured(markov):
    edited = pm.do(chord_model(markov), {"roll": POINT["roll"]})
    steps = steps_of(edited)
    assert set(steps) == {"path", "table", "gain"}
    assert_keeps_conditional(edited, steps["path"], "path", 3, {x: POINT[x] for x in steps})


def test_a_continuous_variable_that_a_step_does_not_cover_is_left_to_pymc(caplog):
    with pm.Model() as model:
        gain = pm.LogNormal("gain", shape=(3, 3))
        poisson_counts(gain, pm.Gamma("spectra", 2.0, 2.0, shape=(3, 3), **PLAIN), COUNTS)
    (step,) = FactorStep.of(model, "gain", "spectra", "absent")
    assert [var.name for var in step.vars] == ["spectra"]
    assert "lognormal, so 'gain' is left to PyMC" in caplog.text
    with pytest.raises(UnsupportedModel, match="lognormal"):
        FactorStep.of(model, "gain", "spectra", maximise=True)


def test_a_beta_decay_of_note_chains_is_not_drawn_from_its_prior():
    with pm.Model():
        decay, half = pm.Beta("decay", 2.0, 2.0, shape=2, **PLAIN), np.full((3, 2), 0.5)
        NoteChains("notes", half, half, half, decay, np.ones(2) / 2, 2)
        with pytest.raises(UnsupportedModel, match="'notes' depends on it"):
            BetaStep([decay])


def join(*blocks):
    return pt.concatenate(blocks, axis=1)


ONES, SAME = np.ones((3, 1)), np.arange(3)
SPELLINGS = {
    "factor outside": lambda roll: (GAINS * join(roll, ONES), SPECTRA),
    "quotient": lambda roll: (join(roll.astype("float64"), ONES) / (1 / GAINS), SPECTRA),
    "where": lambda roll: (join(pt.where(roll, GAINS[:, :2], 0.0), GAINS[:, 2:]), SPECTRA),
    "rows of a product": lambda roll: (join((roll * GAINS[:, :2])[SAME], GAINS[:, 2:]), SPECTRA),
    "last": lambda roll: (join(GAINS[:, 2:], GAINS[:, :2] * roll), SPECTRA[[2, 0, 1]]),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_equal_spellings_of_the_gains_give_equal_draws(spelling):
    def draws(spell):
        with pm.Model():
            poisson_counts(*spell(roll := pm.Bernoulli("roll", 0.4, shape=(3, 2))), COUNTS)
            step = RollStep([roll], rng=0)
        return [step.step({"roll": POINT["roll"]})[0]["roll"] for _ in range(30)]

    plain = draws(lambda roll: (join(GAINS[:, :2] * roll, GAINS[:, 2:]), SPECTRA))
    np.testing.assert_array_equal(draws(SPELLINGS[spelling]), plain)


TERMS = {
    "weights": lambda x: (WEIGHTS * x).sum(),
    "not summed": lambda x: -0.4 * x**2,
    "mean and offset": lambda x: 3 - 2 * x.mean(),
    "one cell": lambda x: pt.switch(pt.eq(x[1, 0], 2), 0.7, -0.2),
    "slices": lambda x: pt.exp(x[1:, 1]).sum() - pt.sqrt(x[0]).sum() / 3,
    "repeated rows": lambda x: (x[[0, 0, 2]] > 1).sum(),
    "product": lambda x: (pt.cos(x) @ WEIGHTS[0]).sum(),
    "lookup": lambda x: pt.as_tensor(MOVES)[x].sum() + pt.as_tensor(GAINS)[SAME, x[:, 0]].sum(),
    "lookup of one cell": lambda x: pt.as_tensor(GAINS[0])[x[1, 0]] + pt.as_tensor(MOVES)[x[2, 1]],
    "one-hot": lambda x: (pt.eq(x[:, :, None], SAME) * GAINS[0]).sum(),
    "strikes": lambda x: (WEIGHTS * is_strike(x, 1)).sum(),
    "stacked": lambda x: pt.stack([x.sum(), (x * x).sum()]) * WEIGHTS[0],
}


@pytest.mark.parametrize("case", TERMS)
def test_the_table_of_terms_adds_up_to_the_potential(case):
    with pm.Model() as model:
        scale = pm.HalfNormal("scale")
        cells = pm.Categorical("cells", np.ones(3) / 3, shape=(3, 2))
        pm.Potential("terms", scale * TERMS[case](cells))
    cells, potential = (model := model.copy())["cells"], model["terms"]
    terms = read_terms(model, cells, 3)
    assert terms.potentials == [potential]
    both = pytensor.function([cells, model["scale"]], [terms.by_cell, potential.sum()], mode=NUMPY)
    gaps = []
    for value in np.random.default_rng(0).integers(3, size=(20, 3, 2)):
        table, total = both(value, 1.5)
        gaps.append(np.take_along_axis(table, value[..., None], 2).sum() - total)
    np.testing.assert_allclose(gaps, gaps[0], atol=1e-5)  # PyTensor keeps some in single precision


@pytest.mark.parametrize(
    "terms",
    [
        lambda x: (x[1:] * x[:-1]).sum(),
        lambda x: x.sum() ** 2,
        lambda x: x.max(),
        lambda x: (x[:, 0] > 0) + (x[:, 1] > 0),
        lambda x: x.sum(0) ** 2,
        lambda x: (x * x[:, ::-1]).sum(),
        lambda x: pt.as_tensor(MOVES)[x[:, 0], x[:, 1]],
        lambda x: x.sum() + x[x[0, 0]].sum(),
        lambda x: (x.sum() / 2).astype("int64"),
    ],
)
def test_terms_that_tie_cells_together_are_not_read(terms):
    with pm.Model() as model:
        pm.Potential("terms", terms(roll := pm.Bernoulli("roll", 0.5, shape=(3, 2))))
    assert read_terms(model, roll, 2, counts=True) == ([], None, None)


@pytest.mark.parametrize("compiled", [False, pytest.param(True, marks=pytest.mark.long)])
@pytest.mark.parametrize("markov", [False, True])
def test_a_roll_honours_terms_in_cells_and_in_its_polyphony(markov, compiled):
    with chord_model(markov) as model:
        roll = model["roll"]
        pm.Potential("terms", (WEIGHTS * roll).sum() - 1.2 * (roll.sum(1) > 1).sum())
        pm.Potential("known", pt.switch(roll[2, 1], 0.0, -np.inf))
    with twins(False) if compiled else nullcontext():
        step = RollStep([roll], model=model)
    assert_keeps_conditional(model, step, "roll", 2, POINT)


def test_a_markov_chain_honours_terms_in_its_steps():
    with chord_model() as model:
        path = model["path"]
        pm.Potential("terms", model["gain"][SAME, path])
        pm.Potential("known", pt.switch(pt.eq(path[1], 0), -np.inf, 0.0))
    assert_keeps_conditional(model, PathStep([path], model=model), "path", 3, POINT)


def test_a_roll_and_a_path_take_any_likelihood_that_is_a_sum_over_cells():
    with pm.Model() as model:
        path = MarkovChain("path", MOVES[0], MOVES, 3)
        roll = pm.Bernoulli("roll", 0.9 * pt.as_tensor(POINT["table"][0])[path], dtype="int8")
        pm.Normal("level", pt.as_tensor(GAINS[0])[path], 0.8, observed=GAINS[1])
        pm.Normal("salience", roll, 1 + roll / 2, observed=WEIGHTS)
        pm.Poisson("onsets", 1 + roll.sum(1), observed=[0, 4, 2])
    point = {name: POINT[name] for name in ("path", "roll")}
    assert_keeps_conditional(model, RollStep([roll], model=model), "roll", 2, point)
    assert_keeps_conditional(model, PathStep([path], model=model), "path", 3, point)


def test_a_prior_is_replaced_and_the_steps_read_the_new_one():
    with chord_model() as model:
        shape = pm.LogNormal("shape", 1.0, 0.5)
    edited = with_prior(model, "gain", pm.Gamma.dist(shape, shape))
    point = {**POINT, "shape_log__": np.log(2.0)}
    assert logp_of(edited)(point) == pytest.approx(logp_of(model)(point))
    draws = [steps_of(x)["gain"].step(point)[0]["gain"] for x in (model, edited)]
    np.testing.assert_allclose(*draws)
    tight = steps_of(edited)["gain"].step({**point, "shape_log__": np.log(1e9)})[0]["gain"]
    np.testing.assert_allclose(tight, 1, atol=1e-3)

    other = with_prior(model, "gain", pm.LogNormal.dist(0.0, 1.0))
    assert other["gain"].type == model["gain"].type
    assert other.rvs_to_values[other["gain"]].name == "gain_log__" and "gain" not in steps_of(other)
    flat = with_prior(chord_model(), "roll", pm.Bernoulli.dist(0.3))  # its weight stays as it was
    assert_keeps_conditional(flat, steps_of(flat)["roll"], "roll", 2, POINT)
    with pytest.raises(UnsupportedModel, match="'counts' is not one of the model's free"):
        with_prior(model, "counts", pm.Poisson.dist(1.0))


def test_a_semi_markov_chain_emits_a_roll_and_honours_terms():
    same, lengths = np.zeros(3, int), np.array([[[0.3, 0.7], [0.6, 0.4]]])
    with pm.Model() as model:
        path = SemiMarkov("path", [[0.4, 0.6]], [[[0.2, 0.8], [0.5, 0.5]]], same, lengths, same)
        table = pt.as_tensor(POINT["table"][0, :2])
        pm.Bernoulli("roll", table[state_of(path)], observed=POINT["roll"])
        pm.Potential("terms", WEIGHTS[:, 0] * state_of(path))
        step = PathStep([path])
    assert_keeps_conditional(model, step, "path", 2, {"path": np.zeros((3, 2), int)})


class Walk(Step):
    def update(self, update, x):
        update.report_acceptance("walk", x > 0, pt.ones_like(x))
        update.report_acceptance("idle", 0, 0)
        update.set(x, x + 1)


def test_acceptance_rates_reach_sample_stats():
    with pm.Model():
        step = cloudpickle.loads(cloudpickle.dumps(Walk([pm.Normal("x", np.array([0.0, -1.0]))])))
    point, (stats,) = step.step({"x": np.array([1.0, -1.0])})
    assert stats["accept_walk"] == 0.5 and np.isnan(stats["accept_idle"])
    assert step.stats_dtypes == [{"accept_walk": np.float64, "accept_idle": np.float64}]
    assert point["x"].tolist() == [2, 0]


def table(p):
    return pt.stack([pt.stack([0 * p, 1 + 0 * p]), pt.stack([p, 1 - p])])


def notes(p):
    cells = p * np.ones((6, 2))
    return NoteChains.dist(cells, cells * [0, 1], cells / 2, cells[0], table(p)[1], 2)


CHAINS = {
    "MarkovChain": lambda p: MarkovChain.dist(table(p)[0], table(p), 6),
    "SemiMarkov": lambda p: SemiMarkov.dist(
        table(p)[:1], table(p)[None], np.zeros(6, int), table(p)[None], np.zeros(6, int)
    ),
    "BinaryChains": lambda p: BinaryChains.dist(p * np.ones((4, 2)), p**2 * np.ones((4, 2))),
    "GammaChain": lambda p: GammaChain.dist(10 * p, p, 3),
    "NoteChains": notes,
}


@pytest.mark.parametrize("name", CHAINS)
def test_each_chain_has_a_name_a_gradient_and_a_possible_support_point(name):
    chain = CHAINS[name](p := pt.dscalar("p"))
    assert chain.owner.op._print_name == (name, rf"\operatorname{{{name}}}")
    logp = pm.logp(chain, value := chain.type()).sum()
    both = pytensor.function([p, value], [logp, pt.grad(logp, p)], mode=NUMPY)
    support = pm.distributions.distribution.support_point(chain).eval({p: 0.4}, mode=NUMPY)
    draws = pm.draw(CHAINS[name](pt.as_tensor(np.float64(0.4))), 5, random_seed=0, mode=NUMPY)
    for x in [support, *draws]:
        density, gradient = both(0.4, x)
        assert np.isfinite(density)
        slope = approx_fprime([0.4], lambda p, x=x: both(p[0], x)[0], 1e-7)
        assert gradient == pytest.approx(slope.item(), abs=1e-3)
    assert both(0.4, -np.ones_like(support))[0] == -np.inf
