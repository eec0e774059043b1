"""The kernels and the step of sources that are combs in time and in frequency."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats

from amtzoo.inference.compile.compiled import Compiled, twins
from amtzoo.inference.compile.graph import UnsupportedModel
from amtzoo.inference.observation import Observation
from amtzoo.inference.poisson.count_kernels import nonzero_cells
from amtzoo.models.htc.inference import comb_kernels as combs
from amtzoo.models.htc.inference import patch_kernels as patches
from amtzoo.models.htc.inference.sources import Comb, source_counts
from amtzoo.models.htc.inference.steps import SourceStep
from tests.support import assert_mean

RNG = np.random.default_rng(0)
# The first comb begins before cell 0, and the last ends after cell 11.
TEETH = (
    np.array([0.2, 4.6, 8.0]),
    np.array([0.8, 0.2, 1.5]),
    RNG.dirichlet(np.ones(2), 3),
    RNG.uniform(0, 1, (3, 2)),
    np.array([0.0, 2.0]),
    np.array(0.05),
)
COUNTS, SEEN = RNG.poisson(RNG.uniform(0, 40, (3, 12))).astype(float), RNG.uniform(0, 1, (3, 12))
PATCHES = RNG.gamma(2, 1, (3, 4)), RNG.gamma(2, 1, (3, 5)), np.array([-1, 1, 4]), np.full(6, 0.3)
DATA, MASK = RNG.poisson(3, (6, 5)), RNG.random((6, 5)) > 0.2


def compiled(kernel, arguments, random=False):
    """A function that runs the kernel's compiled loop on these arguments."""
    values = {f"x{i}": np.asarray(x) for i, x in enumerate(arguments)}
    inputs = [pt.tensor(name, dtype=x.dtype, shape=[None] * x.ndim) for name, x in values.items()]
    if random:
        inputs, values["rng"] = [pt.random.rng("rng"), *inputs], np.random.default_rng(1)
    function = Compiled(inputs, kernel.make_node(*inputs).outputs)
    return lambda: function(values)[random:]


@pytest.mark.parametrize(
    ("kernel", "arguments"),
    [
        (combs.combs, (*TEETH, np.arange(12))),
        (combs.comb_loglik, (*TEETH, COUNTS, SEEN)),
        (combs.tooth_moments, (*TEETH, COUNTS, SEEN)),
        (patches.patch_rates, PATCHES),
        (patches.share_patches, (DATA, patches.patch_rates.twin(*PATCHES), *PATCHES)),
        (patches.patch_exposure, (*nonzero_cells.twin(~MASK)[:2], *PATCHES[:3])),
    ],
    ids=lambda x: getattr(x, "name", ""),
)
def test_a_kernel_equals_its_twin(kernel, arguments):
    expected = kernel.twin(*arguments)
    expected = expected if isinstance(expected, tuple) else (expected,)
    for found, wanted in zip(compiled(kernel, arguments)(), expected, strict=True):
        np.testing.assert_allclose(found, wanted, rtol=1e-9, atol=1e-12)


def test_a_tooth_is_a_gaussian_that_sums_to_one():
    one = np.ones((1, 1))
    (tooth,) = combs.combs.twin(9.3 * one[0], 2 * one[0], one, one, one[0], 0.0, np.arange(30))
    assert tooth.sum() == pytest.approx(1)
    np.testing.assert_allclose(tooth, stats.norm.pdf(np.arange(30), 12.3, 2), atol=5e-4)


@pytest.mark.parametrize("as_twin", [False, True])
def test_random_splits_average_to_the_expected_ones(as_twin):
    rng = np.random.default_rng(2)

    def draws(kernel, arguments):
        run = compiled(kernel, arguments, random=True)
        return [kernel.twin(rng, *arguments)[1:] if as_twin else run() for _ in range(1500)]

    by_tooth = [counts for counts, _ in draws(combs.tooth_counts, (*TEETH, COUNTS, SEEN))]
    assert_mean(by_tooth, combs.tooth_moments.twin(*TEETH, COUNTS, SEEN)[0])
    splits = draws(patches.allocate_patches, (*nonzero_cells.twin(DATA), *PATCHES))
    expected = patches.share_patches.twin(DATA, patches.patch_rates.twin(*PATCHES), *PATCHES)
    for i, mean in enumerate(expected):
        assert_mean([split[i] for split in splits], mean)
    assert all(split[0].sum() + split[2].sum() == DATA.sum() for split in splits)


def declare(width=pm.InverseGamma, first=(0, 2)):
    plain = {"default_transform": None}

    def comb(name, cells):
        weights = pm.Dirichlet(f"{name} weights", np.ones((2, 2)), **plain)
        location = pm.Normal(f"{name} location", 1.0, 1.0, shape=2)
        spread = width(f"{name} width", 9.0, 9.0, shape=2, **plain)
        return Comb(
            location, spread, weights, np.zeros((2, 2)), np.arange(2), 0.1, np.arange(cells)
        )

    coords = {"time": np.arange(6), "frequency": np.arange(5)}
    with pm.Model(coords=coords) as model:
        mass = pm.Gamma("mass", 2.0, 0.1, shape=2, **plain)
        background = pm.Gamma("background", 2.0, 4.0, shape=6, **plain)
        seen = Observation(DATA, tuple(coords), coords)
        source_counts(mass, comb("time", 4), comb("pitch", 5), np.array(first), background, seen)
    return model


def test_the_step_refuses_what_it_does_not_cover():
    with twins():
        with declare(width=pm.Gamma) as model, pytest.raises(UnsupportedModel, match="time width"):
            SourceStep(model.free_RVs)
        with declare() as model:
            with pytest.raises(UnsupportedModel, match="together"):
                SourceStep(model.free_RVs[1:])
            pm.Potential("penalty", -model["mass"].sum())
            with pytest.raises(UnsupportedModel, match="penalty"):
                SourceStep(model.free_RVs)
    with pytest.raises(UnsupportedModel, match="order"):
        declare(first=(2, 0))
