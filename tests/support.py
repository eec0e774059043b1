"""Helpers for testing steps against a declaration's own density."""

import itertools

import numpy as np
from scipy import stats
from scipy.special import softmax

from amtzoo.inference.compile.compiled import NUMPY
from amtzoo.inference.run.simulate import PriorDraws
from amtzoo.models.build import build_problem

FALSE_ALARM = 1e-4  # of each statistical assertion


def simulated(model, observation, seed=0):
    """A problem with data drawn from its prior, and the point that made them."""
    problem, _ = build_problem(model, observation)
    values, data = PriorDraws(problem.model, np.random.default_rng(seed))()
    problem.replace_data(data)
    return problem, problem.point(values)


def logp_of(model):
    """PyMC's own log density of a point, which shares no code with the steps."""
    return model.compile_logp(mode=NUMPY)


def step_for(problem, name):
    return next(step for step in problem.steps if name in [var.name for var in step.vars])


def enumerate_conditional(logp, point, name, states):
    """Every value of a discrete variable, and its probability given the rest of the point."""
    like = point[name]
    values = [
        np.array(cells, like.dtype).reshape(like.shape)
        for cells in itertools.product(range(states), repeat=like.size)
    ]
    return values, softmax([logp({**point, name: value}) for value in values])


def assert_frequencies(draws, values, probabilities):
    """Pearson's test of independent draws, with rare values pooled and impossible ones absent."""
    place = {value.tobytes(): i for i, value in enumerate(values)}
    counts = np.bincount([place[draw.tobytes()] for draw in draws], minlength=len(values))
    expected = np.asarray(probabilities) * len(draws)
    assert not counts[expected == 0].any(), "a value was drawn that has no probability"
    order = np.argsort(expected)
    pooled = max(np.sum(expected < 5), np.searchsorted(np.cumsum(expected[order]), 5) + 1)
    cells = [np.append(x[order[pooled:]], x[order[:pooled]].sum()) for x in (counts, expected)]
    assert len(cells[0]) >= 3, "this case is too certain to test anything"
    assert stats.chisquare(*cells).pvalue > FALSE_ALARM


def assert_mean(draws, expected):
    """The mean of independent draws is within Monte Carlo error of `expected`, in every entry."""
    draws = np.asarray(draws, float)
    error = draws.std(0, ddof=1) / np.sqrt(len(draws))
    limit = stats.norm.isf(FALSE_ALARM / 2 / error.size)
    assert np.all(np.abs(draws.mean(0) - expected) <= limit * error + 1e-12)


def assert_follows(draws, log_density, grid):
    """Independent draws of a scalar follow a density that is known up to a constant."""
    density = softmax([log_density(x) for x in (grid[:-1] + grid[1:]) / 2] + np.log(np.diff(grid)))
    cdf = np.append(0, np.cumsum(density))
    assert stats.kstest(draws, lambda x: np.interp(x, grid, cdf)).pvalue > FALSE_ALARM
