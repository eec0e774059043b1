"""A quick non-negative fit in NumPy, from which models make their starting points."""

import numpy as np


def fit_gains(
    data: np.ndarray, mask: np.ndarray, spectra: np.ndarray, gains: np.ndarray, iterations: int
) -> np.ndarray:
    """Improve `gains` in `data ~ Poisson(gains @ spectra)` by multiplicative updates.

    These are Lee and Seung's updates for the Kullback-Leibler divergence, with the spectra fixed.

    Parameters
    ----------
    data : array, frames x bins
        Counts or magnitudes.
    mask : boolean array, frames x bins
        True where a cell is observed.
    spectra : array, parts x bins
    gains : positive array, frames x parts
        Where to start.
    iterations : int

    Returns
    -------
    array, frames x parts

    Examples
    --------
    >>> data, mask = np.array([[2.0, 6.0]]), np.ones((1, 2), bool)
    >>> fit_gains(data, mask, np.array([[1.0, 3.0]]), np.ones((1, 1)), 1)
    array([[2.]])
    """
    data = (data * mask).astype(np.float32)
    spectra, gains = spectra.astype(np.float32), gains.astype(np.float32)
    exposure = mask.astype(np.float32) @ spectra.T + 1e-12
    for _ in range(iterations):
        gains *= (data / (gains @ spectra + 1e-12)) @ spectra.T / exposure
        np.maximum(gains, 1e-12, out=gains)  # denormal numbers are slow
    return gains.astype(float)
