"""Time-frequency patches on which models' predictions are compared.

Which patches they are depends only on the spectrogram's shape, so all models get the same ones.
"""

from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.special import gammaln

from amtzoo.errors import InputError
from amtzoo.harness.study.file import Compare
from amtzoo.inference.observation import Observation
from amtzoo.inference.poisson.likelihood import Factors
from amtzoo.inference.run.problem import Summary

MOST_HELD_OUT = 0.1  # of all the patches that the spectrogram has room for


@dataclass(frozen=True)
class Patches:
    sizes: Compare

    def cells(self, shape: tuple[int, ...]) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """Frames (patches x frames) and bins (patches x bins) of two sets that do not overlap:
        one that is hidden from the model, and one that it sees, for leave-one-out."""
        height, width = self.sizes.patch
        rows, columns = shape[0] // height, shape[1] // width
        count = min(self.sizes.patches, int(MOST_HELD_OUT * rows * columns))
        if count < 2:
            raise InputError("the spectrogram has too few patches; set a smaller [compare] patch")
        chosen = np.random.default_rng(shape).choice(rows * columns, (2, count, 1), replace=False)
        return {
            name: (
                x // columns * height + np.arange(height),
                x % columns * width + np.arange(width),
            )
            for name, x in zip(("held_out", "loo"), chosen, strict=True)
        }

    def mask(self, shape: tuple[int, ...]) -> np.ndarray:
        frames, bins = self.cells(shape)["held_out"]
        mask = np.ones(shape, bool)
        mask[frames[:, :, None], bins[:, None]] = False
        return mask

    def summaries(self, model: pm.Model, observation: Observation) -> list[Summary]:
        """The log likelihood of each patch, to be traced."""
        factors = Factors.of(model)
        if factors is None or observation.held_out is None:
            raise InputError("[compare] needs a model of a spectrogram that takes a mask")
        found = []
        for name, (frames, bins) in self.cells(observation.data.shape).items():
            source = observation.held_out if name == "held_out" else observation.data
            counts = source[frames[:, :, None], bins[:, None]].astype(float)
            rate = (factors.gains[frames][:, :, None] * factors.spectra.T[bins][:, None]).sum(-1)
            cells = counts * pt.log(pt.maximum(rate, 1e-300)) - rate - gammaln(counts + 1)
            found.append(Summary(name, cells.sum((1, 2)), (f"{name}_patch",)))
        return found
