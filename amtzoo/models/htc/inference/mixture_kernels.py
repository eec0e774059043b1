"""Kernels for one axis of the source models (2): a Gaussian mixture with tied components.

In time the components are the Y kernels of the power envelope, at τ + yφ. In log-frequency they
are the N partials, at μ + log n. The paper's Gaussians are continuous. Ours are sampled on the
grid of frames or bins, cut off at REACH widths, and scaled to sum to 1 over the endless grid.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from numpy import ndarray as Array
from numpy.random import Generator

from amtzoo.inference.compile.graph import Tensor
from amtzoo.inference.compile.op import helper, kernel

REACH = 3.5
NARROWEST, WIDEST = 0.3, 32.0  # cells: a component's shape stops changing beyond these widths
BUFFER = 256  # cells, enough for the widest component


class Mixture(NamedTuple):
    """The mixtures of all sources along one axis.

    Component `i` of source `k` is centred at `location[k] + offsets[k, i] + stretch[i] * width[k]`.
    The unit is a cell: a frame or a bin.

    Attributes
    ----------
    location : (sources,)
        τ or μ.
    width : (sources,)
        φ or σ, the standard deviation of every component.
    weights : (sources, components)
        u or v. Each row sums to 1.
    offsets : (sources, components)
        0 in time; log n in frequency.
    stretch : (components,)
        y in time; 0 in frequency.
    floor : scalar
        The share of a source that is spread evenly over the cells. It is ours, and above 0.
    cells : (cells,)
        The cells 0, 1, ... at which the mixture is taken. Only their number is used.
    """

    location: Tensor
    width: Tensor
    weights: Tensor
    offsets: Tensor
    stretch: Tensor
    floor: Tensor
    cells: Tensor

    def values(self) -> Tensor:
        """The graph of each source's value in each cell: sources x cells."""
        return mixture_values(*(pt.as_tensor(x).astype("float64") for x in self[:-1]), self.cells)


def _components(mixture: Mixture, sources: slice = slice(None)) -> Array:
    """Sources x components x cells."""
    location, width = mixture.location[sources, None], mixture.width[sources, None]
    centre = (location + mixture.offsets[sources] + mixture.stretch * width)[..., None]
    sd = np.clip(width, NARROWEST, WIDEST)[..., None]

    def gaussian(cells: Array) -> Array:
        z = (cells - centre) / sd
        return np.exp(-0.5 * np.minimum(z * z, 99)) * (np.abs(z) <= REACH)

    reach = math.ceil(REACH * sd.max()) + 1
    total = gaussian(np.floor(centre) + np.arange(-reach, reach + 1)).sum(-1, keepdims=True)
    return gaussian(np.arange(len(mixture.cells))) / total


@helper
def _fill_component(centre: float, width: float, size: int, values: Array) -> tuple[int, int, int]:
    """Fill `values`; cell `x` from `first` to `stop` has `values[x - origin]`."""
    width = min(max(width, NARROWEST), WIDEST)
    origin, last = math.ceil(centre - REACH * width), math.floor(centre + REACH * width)
    # A Gaussian's neighbouring values have ratios in geometric progression.
    gap, curve = origin - centre, 1.0 / (width * width)
    value, ratio, change = 1.0, math.exp(-(gap + 0.5) * curve), math.exp(-curve)
    total = 0.0
    for i in range(last - origin + 1):
        values[i] = value
        total += value
        value *= ratio
        ratio *= change
    for i in range(last - origin + 1):
        values[i] /= total
    return origin, max(origin, 0), min(last + 1, size)


@helper
def _fill_mixture(mixture: Mixture, k: int, values: Array, out: Array) -> None:
    """Fill `out` with the mixture of source `k`. `values` is room for one component."""
    location, width, weights, offsets, stretch, floor, _ = mixture
    out[:] = floor.item() / len(out)
    for i in range(weights.shape[1]):
        centre = location[k] + offsets[k, i] + stretch[i] * width[k]
        origin, first, stop = _fill_component(centre, width[k], len(out), values)
        weight = (1.0 - floor.item()) * weights[k, i]
        for x in range(first, stop):
            out[x] += weight * values[x - origin]


def _mixture_values(mixture: Mixture) -> Array:
    out = np.empty((len(mixture.location), len(mixture.cells)))
    for first in range(0, len(out), 64):  # in blocks, which keeps the components' array small
        k = slice(first, first + 64)
        mixed = np.einsum("ki,kix->kx", mixture.weights[k], _components(mixture, k))
        out[k] = (1 - mixture.floor) * mixed + mixture.floor / len(mixture.cells)
    return out


@kernel(pt.dmatrix, twin=_mixture_values)
def mixture_values(mixture: Mixture) -> Array:
    """The sum over y, or over n, in (2): sources x cells."""
    values = np.empty(BUFFER)
    out = np.empty((len(mixture.location), len(mixture.cells)))
    for k in range(len(out)):
        _fill_mixture(mixture, k, values, out[k])
    return out


def _mixture_loglik(counts: Array, exposure: Array, mixture: Mixture) -> Array:
    density = _mixture_values(mixture)
    return (counts * np.log(density) - exposure * density).sum(1)


@kernel(pt.dvector, twin=_mixture_loglik)
def mixture_loglik(counts: Array, exposure: Array, mixture: Mixture) -> Array:
    """The terms of log Poisson(counts | exposure * mixture) that hold each source's mixture.

    Up to its sign and a constant, this is the source's term of the paper's objective J.

    Parameters
    ----------
    counts : (sources, cells)
        The counts allocated to each source, summed over the other axis.
    exposure : (sources, cells)
        The observed counts that a unit of the mixture is expected to cause.
    mixture : Mixture

    Returns
    -------
    (sources,)
    """
    size = counts.shape[1]
    out, values, density = np.empty(len(counts)), np.empty(BUFFER), np.empty(size)
    least = mixture.floor.item() / size
    for k in range(len(out)):
        _fill_mixture(mixture, k, values, density)
        total, on_floor = 0.0, 0.0
        for x in range(size):
            total -= exposure[k, x] * density[x]
        for x in range(size):
            if density[x] <= least * (1 + 1e-12):
                on_floor += counts[k, x]
            elif counts[k, x] > 0.0:
                total += counts[k, x] * math.log(density[x])
        out[k] = total + on_floor * math.log(least)
    return out


def _responsibilities(mixture: Mixture, components: Array) -> Array:
    """Each component's share of its source in each cell: sources x components x cells."""
    weighted = (1 - mixture.floor) * mixture.weights[..., None] * components
    return weighted / _mixture_values(mixture)[:, None]


def _component_moments(counts: Array, seen: Array, mixture: Mixture) -> tuple[Array, ...]:
    components = _components(mixture)
    shares = _responsibilities(mixture, components) * counts[:, None]
    x = np.arange(counts.shape[1]) - mixture.offsets[..., None]
    return shares.sum(2), (shares * x).sum(2), (shares * x * x).sum(2), np.matvec(components, seen)


@kernel(pt.dmatrix, pt.dmatrix, pt.dmatrix, pt.dmatrix, twin=_component_moments)
def component_moments(counts: Array, seen: Array, mixture: Mixture) -> tuple[Array, ...]:
    """The E-step within a source: share its counts among its components in proportion.

    Parameters
    ----------
    counts : (sources, cells)
        The source's share of the spectrogram (3), summed over the other axis.
    seen : (sources, cells)
        The fraction of the source, along the other axis, that falls in observed cells.
    mixture : Mixture

    Returns
    -------
    total, linear, square : (sources, components)
        The sums of 1, x and x² over each component's share, with x in cells from its offset.
    visible : (sources, components)
        The fraction of each component that falls in observed cells.
    """
    location, width, weights, offsets, stretch, floor, _ = mixture
    values, density = np.empty(BUFFER), np.empty(counts.shape[1])
    total, linear = np.zeros(weights.shape), np.zeros(weights.shape)
    square, visible = np.zeros(weights.shape), np.zeros(weights.shape)
    for k in range(len(location)):
        _fill_mixture(mixture, k, values, density)
        for i in range(weights.shape[1]):
            centre = location[k] + offsets[k, i] + stretch[i] * width[k]
            origin, first, stop = _fill_component(centre, width[k], len(density), values)
            weight = (1.0 - floor.item()) * weights[k, i]
            for x in range(first, stop):
                share = weight * values[x - origin] * counts[k, x] / density[x]
                total[k, i] += share
                linear[k, i] += share * (x - offsets[k, i])
                square[k, i] += share * (x - offsets[k, i]) ** 2
                visible[k, i] += values[x - origin] * seen[k, x]
    return total, linear, square, visible


def _allocate_to_components(
    rng: Generator, counts: Array, seen: Array, mixture: Mixture
) -> tuple[Any, ...]:
    components = _components(mixture)
    shares = _responsibilities(mixture, components).transpose(0, 2, 1)
    drawn = rng.multinomial(counts.astype(np.int64), np.pad(shares, [(0, 0), (0, 0), (0, 1)]))
    return rng, drawn.sum(1)[:, :-1].astype(float), np.matvec(components, seen)


@kernel(pt.dmatrix, pt.dmatrix, twin=_allocate_to_components, random=True)
def allocate_to_components(
    rng: Generator, counts: Array, seen: Array, mixture: Mixture
) -> tuple[Any, ...]:
    """`component_moments` as a draw. It returns the generator, `total` and `visible`.

    This is ours. Given their sum, independent Poisson counts are multinomial, so each cell's counts
    are split among the components and the floor by a chain of binomial draws.
    """
    location, width, weights, offsets, stretch, floor, _ = mixture
    values, rest, left = np.empty(BUFFER), np.empty(counts.shape[1]), np.empty(counts.shape[1])
    total, visible = np.zeros(weights.shape), np.zeros(weights.shape)
    for k in range(len(location)):
        _fill_mixture(mixture, k, values, rest)
        for x in range(len(left)):
            left[x] = counts[k, x]
        for i in range(weights.shape[1]):
            centre = location[k] + offsets[k, i] + stretch[i] * width[k]
            origin, first, stop = _fill_component(centre, width[k], len(rest), values)
            weight = (1.0 - floor.item()) * weights[k, i]
            for x in range(first, stop):
                visible[k, i] += values[x - origin] * seen[k, x]
                part, share = weight * values[x - origin], 0
                if left[x] > 24:
                    share = rng.binomial(int(left[x]), min(part / rest[x], 1.0))
                else:
                    for _ in range(int(left[x])):
                        share += rng.random() * rest[x] < part
                total[k, i] += share
                left[x] -= share
                rest[x] -= part
    return rng, total, visible
