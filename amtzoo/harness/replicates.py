"""The groups that ArviZ's predictive plots and `az.loo` read."""

import numpy as np
import pymc as pm
import xarray as xr

from amtzoo.inference.compile.compiled import twins
from amtzoo.inference.compile.graph import data_variables
from amtzoo.inference.run.posterior import Posterior, labelled
from amtzoo.inference.run.problem import Problem
from amtzoo.inference.run.simulate import DataDraws, several
from amtzoo.memory import require_memory

A_CELL = 24  # bytes, for a replicate and a log likelihood while they are stacked


def predictive_groups(problem: Problem, posterior: Posterior, seed: int) -> dict[str, xr.Dataset]:
    """`observed_data`, and `posterior_predictive` and `log_likelihood` at the thinned draws."""
    model, points = problem.model, posterior.points()
    require_memory("the replicates", A_CELL * len(points) * problem.observation.data.size)
    rvs = data_variables(model)
    names, sizes = [rv.name for rv in rvs], posterior.thinned.sizes
    with twins():
        observed = problem.function(rvs)
        loglik = problem.function([pm.logp(rv, rv, warn_rvs=False) for rv in rvs])
    simulate = DataDraws(model, np.random.default_rng(seed), rvs)
    points = [{v.name: x[v.name].astype(v.dtype) for v in model.value_vars} for x in points]

    def group(rows: list[list[np.ndarray]]) -> xr.Dataset:
        by_name = zip(names, map(np.stack, zip(*rows, strict=True)), strict=True)
        arrays = {name: x.reshape(sizes["chain"], -1, *x.shape[1:]) for name, x in by_name}
        chains = [{name: x[i] for name, x in arrays.items()} for i in range(sizes["chain"])]
        return labelled(problem, chains, "draw").assign_coords(draw=posterior.thinned["draw"])

    with np.errstate(all="ignore"):  # a masked cell has the rate 0
        logliks = [[x.astype(np.float32) for x in loglik(point)] for point in points]
    data = labelled(problem, [dict(zip(names, observed(points[0]), strict=True))])
    return {
        "observed_data": data.isel(chain=0, drop=True),
        "posterior_predictive": group([list(several(simulate(point))) for point in points]),
        "log_likelihood": group(logliks),
    }
