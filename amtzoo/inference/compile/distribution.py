"""The base of the chains that PyMC does not have, each with a log density and forward draws."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy import ndarray as Array
from numpy.random import Generator
from pytensor.link.numba.dispatch.basic import numba_njit
from pytensor.link.numba.dispatch.random import numba_core_rv_funcify
from pytensor.tensor.random.op import RandomVariable

from amtzoo.inference.compile.code_hash import code_hash

PLAIN = {"default_transform": None}  # Gibbs steps work on the values themselves


class ChainRV(RandomVariable):
    """One unbatched sequence, whose `draw` runs both in Python and under numba.

    A subclass's `name`, such as "markov_chain", is printed as `MarkovChain`, in LaTeX too.
    """

    draw: Callable[..., Array]

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "name" in vars(cls) and "_print_name" not in vars(cls):
            title = cls.name.title().replace("_", "")
            cls._print_name = title, rf"\operatorname{{{title}}}"

    @classmethod
    def rng_fn(cls, rng: Generator, *arguments: Any) -> Array:
        *parameters, size = arguments
        if size:
            return np.reshape([cls.draw(rng, *parameters) for _ in np.ndindex(*size)], (*size, -1))
        return cls.draw(rng, *parameters)


@numba_core_rv_funcify.register(ChainRV)
def _draw_to_numba(op: ChainRV, node: Any) -> tuple[Callable[..., Array], int]:
    return numba_njit(type(op).draw), int(code_hash(type(op).draw)[:12], 16)
