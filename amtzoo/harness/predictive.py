"""Prior and posterior predictive checks: do simulated data look like the recording?"""

from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from amtzoo.errors import InputError
from amtzoo.inference.compile.compiled import twins
from amtzoo.inference.compile.graph import is_family, params
from amtzoo.inference.observation import Observation
from amtzoo.inference.run.posterior import Posterior
from amtzoo.inference.run.problem import Problem
from amtzoo.inference.run.simulate import DataDraws, PriorDraws

REPLICATES, PRIOR_REPLICATES = 16, 6
PICTURE_FRAMES = 1600  # longer recordings are pooled in time for their pictures
STATISTICS = {
    "level": "mean count in a frame",
    "empty": "share of cells with no count",
    "centroid": "centre of mass on the frequency axis, from 0 to 1",
    "peakiness": "chance that two counts of a frame share a bin",
    "flux": "change from one frame to the next, as a share of the counts",
    "dispersion": "squared error over the expected count, pooled; 1 for true Poisson counts",
}


def statistics(data: np.ndarray, expected: np.ndarray | None) -> dict[str, float]:
    """The STATISTICS of a frames x bins array. Dispersion needs the expected counts."""
    data = data.astype(np.float32)

    def total_of(values: np.ndarray) -> float:
        return values.sum(1).sum(dtype=float)  # a frame's sum is safe in single precision

    by_frame, total = data.sum(1).astype(float), max(total_of(data), 1.0)
    found = {
        "level": by_frame.mean(),
        "empty": 1 - np.count_nonzero(data) / data.size,
        "centroid": data.sum(0) @ np.linspace(0, 1, data.shape[1]) / total,
        "peakiness": total_of(data * (data - 1)) / max(by_frame @ (by_frame - 1), 1.0),
        "flux": total_of(np.abs(np.diff(data, axis=0))) / total,
    }
    if expected is not None:
        errors = data - expected.astype(np.float32)
        found["dispersion"] = total_of(errors * errors) / max(expected.sum(), 1e-12)
    return {name: float(value) for name, value in found.items()}


def predictive_checks(
    problem: Problem, posterior: Posterior, seed: int
) -> tuple[dict[str, Any], xr.Dataset | None]:
    """Each statistic of the data beside those of replicates, and pictures of the fit."""
    observation, model = problem.observation, problem.model
    if observation.data.ndim != 2 or observation.data.dtype.kind == "f":  # not counts
        return {
            "statistics": {},
            "notes": ["These checks need data over time and frequency."],
        }, None
    rng, rv, notes = np.random.default_rng([seed, 0]), model.observed_RVs[0], []
    with twins():
        has_mean = is_family(rv, pm.Poisson, pm.Bernoulli)
        mean_at = problem.function([params(rv)[0]]) if has_mean else None
    simulate, points = DataDraws(model, rng), posterior.points()
    fitted, observed, replicated = np.zeros(observation.data.shape, np.float32), [], []
    for index in np.linspace(0, len(points) - 1, REPLICATES).astype(int):
        point = {v.name: points[index][v.name].astype(v.dtype) for v in model.value_vars}
        expected = mean_at(point)[0] if mean_at else None
        if expected is not None and is_family(rv, pm.Poisson):
            replicate = np.asarray(rng.poisson(expected))
        else:
            replicate = simulate(point)
        fitted += (replicate if expected is None else expected) / REPLICATES
        observed.append(statistics(observation.data, expected))
        replicated.append(statistics(replicate, expected))
    try:
        prior = PriorDraws(model, rng)
        with np.errstate(all="ignore"):
            from_prior = [statistics(prior()[1], None) for _ in range(PRIOR_REPLICATES)]
    except (InputError, ValueError) as error:  # NumPy refuses a Poisson rate that has overflowed
        from_prior = []
        cause = error if isinstance(error, InputError) else "draws from this prior overflow"
        notes.append(f"There is no prior predictive check: {cause}.")
    if is_family(rv, pm.Poisson):
        notes.append(
            "Counts made from a spectrogram are smoother than true Poisson counts, so flux and "
            "dispersion fail for any model. They show how far probabilities are from literal."
        )
    table = {}
    for name in observed[0]:
        value, replicates = np.mean([o[name] for o in observed]), [r[name] for r in replicated]
        table[name] = {
            "about": STATISTICS[name],
            "observed": float(value),
            "posterior": replicates,
            "prior": [draw[name] for draw in from_prior if name in draw],
            "inside": bool(min(replicates) <= value <= max(replicates)),
        }
    return {"statistics": table, "notes": notes}, _pictures(observation, fitted)


def _pictures(observation: Observation, fitted: np.ndarray) -> xr.Dataset:
    dims, data = observation.dims, observation.data.astype(np.float32)
    pictures = xr.Dataset(
        {"data": (dims, data), "fitted": (dims, fitted)},
        {dim: observation.coords[dim] for dim in dims if dim in observation.coords},
    )
    pooled = -(-len(data) // PICTURE_FRAMES)
    return pictures.coarsen({dims[0]: pooled}, boundary="trim").mean()
