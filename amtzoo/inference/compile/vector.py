"""Parts of inner loops: random numbers and logarithms that vectorise.

NumPy's generator and the C library's logarithm give one value at a time, and a loop that calls
them runs several times slower than one that uses these.
"""

import math
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy import ndarray as Array
from numpy.random import Generator

from amtzoo.inference.compile.op import helper, inlined, kernel

BATCH = 512  # gamma draws at a time, so that their scratch arrays stay in the first cache


@inlined
def padded(length: int, lanes: int) -> int:
    """The next multiple of `lanes`. A loop of that length leaves no slow remainder."""
    return (length + lanes - 1) // lanes * lanes


@helper
def new_stream(rng: Generator) -> Any:
    """A key for `uniform`. It is drawn from the step's generator, so seeds and resuming work."""
    return np.uint64(rng.random() * 2.0**53) * np.uint64(0xD1342543DE82EF95)


@inlined
def uniform(stream: Any, n: int) -> float:
    """Draw number `n` of a stream, strictly between 0 and 1: SplitMix64 (Steele et al. 2014)."""
    z = stream + np.uint64(n) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    z = (z ^ (z >> np.uint64(31))) >> np.uint64(12)
    return np.uint64(z | np.uint64(0x3FF0000000000001)).view(np.float64) - 1.0


@inlined
def log(x: float) -> float:
    """Of a positive, normal double, to within 1e-12: the exponent, and a series for atanh."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - 0x3FE6A09E667F3BCD) >> 52  # leaves a mantissa within a factor √2 of 1
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    s = (mantissa - 1) / (mantissa + 1)
    q = s * s
    series = 1 + q * (1 / 3 + q * (1 / 5 + q * (1 / 7 + q * (1 / 9 + q * (1 / 11 + q / 13)))))
    return np.int32(exponent) * math.log(2.0) + 2 * s * series


@inlined
def pick(u: float, weights: Array, count: int) -> int:
    """The one of the first `count` weights on which the uniform draw `u` falls."""
    total, chosen = 0.0, 0
    for i in range(count):
        total += weights[i]
    u *= total
    for i in range(count):
        if weights[i] > 0.0:
            chosen, u = i, u - weights[i]
            if u < 0.0:
                break
    return chosen


@inlined
def look_up(values: Array, places: Array, first: int, count: int, out: Array) -> None:
    """`values[places[first:first + count]]`. A loop that did more than this would not vectorise."""
    for n in range(np.uint64(count)):
        out[n] = values[places[np.uint64(first) + n]]


@inlined
def _normal(u: float, v: float) -> float:
    """Box and Muller's transform of two uniform draws, with a Taylor series for the sine."""
    angle = math.pi * (v - 0.5)
    q = angle * angle
    tail = 1 - q * (1 / 110) * (1 - q * (1 / 156) * (1 - q * (1 / 210) * (1 - q * (1 / 272))))
    sine = 1 - q * (1 / 6) * (1 - q * (1 / 20) * (1 - q * (1 / 42) * (1 - q * (1 / 72) * tail)))
    return math.sqrt(-2 * log(u)) * angle * sine


@helper
def fill_gamma(rng: Generator, shapes: Array, out: Array) -> None:
    """Marsaglia and Tsang's (2000) method. A first pass accepts what a bound on their test can.

    A shape under 1 is drawn as that shape plus 1, times a uniform draw to the power 1 / shape.
    """
    steps, tests = np.empty(BATCH), np.empty(BATCH)
    for first in range(0, len(shapes), BATCH):
        shape, drawn = shapes[first : first + BATCH], out[first : first + BATCH]
        radii, angles, verdicts = new_stream(rng), new_stream(rng), new_stream(rng)
        for i in range(len(shape)):
            steps[i] = _normal(uniform(radii, i), uniform(angles, i))
        for i in range(len(shape)):
            d = shape[i] + (shape[i] < 1) - 1 / 3
            y, u = steps[i] / math.sqrt(9 * d), uniform(verdicts, i)
            is_sure = (1 - u) * min(1 + y, 1.0) > 0.75 * d * y**4
            steps[i], tests[i], drawn[i] = y, u, d * (1 + y) ** 3 if is_sure else 0.0
        for i in range(len(shape)):
            if drawn[i] == 0.0:
                d, y = shape[i] + (shape[i] < 1) - 1 / 3, steps[i]
                if y > -1 and log(tests[i]) < 3 * d * (log(1 + y) - y + y * y / 2 - y**3 / 3):
                    drawn[i] = d * (1 + y) ** 3
                else:
                    drawn[i] = rng.standard_gamma(d + 1 / 3)
            if shape[i] < 1:
                drawn[i] *= math.exp(log(uniform(verdicts, BATCH + i)) / shape[i])


@kernel(pt.dvector, twin=lambda rng, shapes: (rng, rng.standard_gamma(shapes)), random=True)
def draw_gamma(rng: Generator, shapes: Array) -> tuple[Any, ...]:
    """A gamma draw of rate 1 for each shape."""
    out = np.empty(len(shapes))
    fill_gamma(rng, np.ascontiguousarray(shapes), out)
    return rng, out
