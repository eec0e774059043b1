"""A quick guess at the strikes from the rises alone, which starts the chains and proposes strikes.

It is no part of the model, and does not change the posterior.
"""

import numpy as np
from scipy.ndimage import convolve1d, gaussian_filter1d

from amtzoo.models.note_hsmm.spectrogram import BINS
from amtzoo.models.note_hsmm.templates import ATTACK, staged, unstaged
from amtzoo.models.parts.piano_dictionary import smooth_bands

ITERATIONS = 16
SPARSITY = 0.1  # penalty on a weak strike; it fades on those stronger than WEAK
WEAK = 0.03  # of the levels around it
TIMBRE = 20.0  # weight of a key's own template against the recording


def salience_of(magnitudes: np.ndarray, templates: np.ndarray) -> np.ndarray:
    """Frames x keys: the rises of a strike near each frame, by convolutive NMF of evened data."""
    rises, base = (x[..., BINS:].astype(np.float32) for x in (magnitudes, templates[:, :ATTACK]))
    base /= base.sum((1, 2), keepdims=True) / ATTACK
    bands = smooth_bands(5, BINS).astype(np.float32)
    strikes = np.full((len(rises), len(base)), 2e-4, np.float32)
    noise = np.full((len(rises), len(bands)), 4e-3, np.float32)
    spectra, timbre = base, np.ones((len(base), BINS), np.float32)
    for iteration in range(ITERATIONS):
        gains, flat = staged(strikes).reshape(len(rises), -1), spectra.reshape(-1, BINS)
        ratio = rises / (gains @ flat + noise @ bands + 1e-9)
        wanted = unstaged((ratio @ flat.T).reshape(*strikes.shape, ATTACK)) / ATTACK
        # Squaring the multiplicative update halves the iterations.
        strikes = strikes * (wanted / (1 + SPARSITY / (1 + _near(strikes) / WEAK))) ** 2 + 1e-10
        noise = noise * (ratio @ bands.T) + 1e-10
        if iteration >= 5 and iteration % 2:
            found = ((gains.T @ ratio).reshape(spectra.shape) * spectra).sum(1)
            expected = (gains.sum(0).reshape(-1, ATTACK, 1) * spectra).sum(1)
            shared = gaussian_filter1d((found.sum(0) + 2e-4) / (expected.sum(0) + 2e-4), 2)
            base = base * shared
            prior = TIMBRE * base.mean(1)
            timbre = (found + prior) / (expected * shared / timbre + prior)
            spectra = base * timbre[:, None]
            spectra /= spectra.sum((1, 2), keepdims=True) / ATTACK
    return _near(strikes)


def _near(strikes: np.ndarray) -> np.ndarray:
    return convolve1d(strikes, np.ones(3), axis=0, mode="constant")
