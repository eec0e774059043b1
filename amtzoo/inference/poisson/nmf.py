"""A quick non-negative fit in NumPy, from which models make their starting points."""

import numpy as np


def fit_gains(
    data: np.ndarray, mask: np.ndarray, spectra: np.ndarray, gains: np.ndarray, iterations: int
) -> np.ndarray:
    """Improve `gains` in `data ~ Poisson(gains @ spectra)` by multiplicative updates."""
    data = (data * mask).astype(np.float32)
    spectra, gains = spectra.astype(np.float32), gains.astype(np.float32)
    exposure = mask.astype(np.float32) @ spectra.T + 1e-12
    for _ in range(iterations):
        gains *= (data / (gains @ spectra + 1e-12)) @ spectra.T / exposure
        np.maximum(gains, 1e-12, out=gains)  # denormal numbers are slow
    return gains.astype(float)
