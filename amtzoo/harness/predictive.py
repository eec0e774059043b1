"""Prior and posterior predictive checks: do simulated data look like the recording?"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from amtzoo.errors import InputError
from amtzoo.inference.compile.compiled import twins
from amtzoo.inference.compile.graph import Tensor, data_variables, is_family, params
from amtzoo.inference.compile.step import Point
from amtzoo.inference.observation import Observation
from amtzoo.inference.poisson.likelihood import Factors
from amtzoo.inference.run.posterior import Posterior
from amtzoo.inference.run.problem import Problem
from amtzoo.inference.run.simulate import DataDraws, PriorDraws, several

REPLICATES, PRIOR_REPLICATES = 16, 6
PICTURE_FRAMES = 1600  # longer recordings are pooled in time for their pictures
BLOCK_CELLS = 500_000
MOST_PRIOR_CELLS = 5_000_000  # forward draws hold several dense arrays in double precision
STATISTICS = {
    "level": "mean count in a frame",
    "empty": "share of cells with no count",
    "centroid": "centre of mass on the frequency axis, from 0 to 1",
    "peakiness": "chance that two counts of a frame share a bin",
    "flux": "change from one frame to the next, as a share of the counts",
    "dispersion": "squared error over the expected count, pooled; 1 for true Poisson counts",
}


def _blocks(data: np.ndarray) -> list[slice]:
    """Runs of frames, so that no temporary array is as large as a long recording."""
    frames = max(BLOCK_CELLS // data.shape[1], 1)
    return [slice(first, first + frames) for first in range(0, len(data), frames)]


def statistics(data: np.ndarray, expected: np.ndarray | None) -> dict[str, float]:
    """The STATISTICS of a frames x bins array. Dispersion needs the expected counts."""

    def total_of(values: np.ndarray) -> float:
        return values.sum(1).sum(dtype=float)  # a frame's sum is safe in single precision

    pairs = flux = squares = 0.0
    for block in _blocks(data):
        counts = data[block].astype(np.float32)
        pairs += total_of(counts * (counts - 1))
        before = data[max(block.start - 1, 0)][None].astype(np.float32)
        flux += total_of(np.abs(np.diff(counts, axis=0, prepend=before)))
        if expected is not None:
            squares += total_of(np.square(counts - expected[block].astype(np.float32)))
    by_frame = data.sum(1, dtype=float)
    total = max(by_frame.sum(), 1.0)
    found = {
        "level": by_frame.mean(),
        "empty": 1 - np.count_nonzero(data) / data.size,
        "centroid": data.sum(0, dtype=float) @ np.linspace(0, 1, data.shape[1]) / total,
        "peakiness": pairs / max(by_frame @ (by_frame - 1), 1.0),
        "flux": flux / total,
    }
    if expected is not None:
        found["dispersion"] = squares / max(expected.sum(dtype=float), 1e-12)
    return {name: float(value) for name, value in found.items()}


def _mean_function(problem: Problem, rv: Tensor) -> Callable[[Point], np.ndarray] | None:
    """The expected data at a point. A product of factors is taken in single precision."""
    factors, seen = Factors.of(problem.model), problem.observation.mask
    with twins():
        if factors and factors.rv is rv:
            parts = problem.function([factors.gains, factors.spectra])

            def product(point: Point) -> np.ndarray:
                gains, spectra = (x.astype(np.float32) for x in parts(point))
                rates = gains @ spectra
                return rates if seen is None else np.multiply(rates, seen, out=rates)

            return product
        if not is_family(rv, pm.Poisson, pm.Bernoulli):
            return None
        mean = problem.function([params(rv)[0]])
    return lambda point: np.broadcast_to(mean(point)[0], problem.observation.data.shape)


def _from_prior(model: pm.Model, cells: int, rng: np.random.Generator) -> list[dict[str, float]]:
    if cells > MOST_PRIOR_CELLS:
        raise InputError("on a recording this long it would need more memory than the fit")
    prior = PriorDraws(model, rng)
    try:
        with np.errstate(all="ignore"):
            return [statistics(several(prior()[1])[0], None) for _ in range(PRIOR_REPLICATES)]
    except ValueError:  # NumPy refuses a Poisson rate that has overflowed
        raise InputError("draws from this prior overflow") from None


def predictive_checks(
    problem: Problem, posterior: Posterior, seed: int
) -> tuple[dict[str, Any], xr.Dataset | None]:
    """Each statistic of the data beside those of replicates, and pictures of the fit."""
    observation, model, data = problem.observation, problem.model, problem.observation.data
    if data.ndim != 2 or data.dtype.kind == "f":  # not counts
        return {
            "statistics": {},
            "notes": ["These checks need data over time and frequency."],
        }, None
    rng, rv, notes = np.random.default_rng([seed, 0]), data_variables(model)[0], []
    mean_at = _mean_function(problem, rv)
    simulate, points = DataDraws(model, rng, [rv]), posterior.points()
    fitted, observed, replicated = np.zeros(data.shape, np.float32), [], []
    for index in np.linspace(0, len(points) - 1, REPLICATES).astype(int):
        point = {v.name: points[index][v.name].astype(v.dtype) for v in model.value_vars}
        expected = mean_at(point) if mean_at else None
        if expected is not None and is_family(rv, pm.Poisson):
            replicate = np.empty(data.shape, np.int32)
            for block in _blocks(data):
                replicate[block] = rng.poisson(expected[block])
        else:
            replicate = simulate(point)
        fitted += replicate if expected is None else expected
        observed.append(statistics(data, expected))
        replicated.append(statistics(replicate, expected))
        del expected, replicate  # before the next pair is made
    fitted /= REPLICATES
    try:
        from_prior = _from_prior(model, data.size, rng)
    except InputError as error:
        from_prior = []
        notes.append(f"There is no prior predictive check: {error}.")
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
    dims, pooled = observation.dims, -(-len(fitted) // PICTURE_FRAMES)

    def pool(values: np.ndarray, dtype: type = np.float32) -> np.ndarray:
        whole = values[: len(values) // pooled * pooled]
        return whole.reshape(-1, pooled, *values.shape[1:]).mean(1, dtype=dtype)

    coords = {dim: np.asarray(observation.coords[dim]) for dim in dims if dim in observation.coords}
    if dims[0] in coords:
        coords[dims[0]] = pool(coords[dims[0]], float)
    return xr.Dataset(
        {"data": (dims, pool(observation.data)), "fitted": (dims, pool(fitted))}, coords
    )
