"""Turning magnitudes into the whole numbers that a Poisson likelihood needs.

These are pseudo-counts. Their scale sets the weight of the data against the prior, and they are
less noisy than true Poisson counts.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d

LEVEL_SECONDS = 0.12  # standard deviation of the window over which a level is taken
QUIETEST = 0.15  # of the recording's level: compression does not lift a frame by more than this


def count_scale(
    values: np.ndarray,
    mask: np.ndarray,
    hop: float,
    per_frame: float,
    evening: float,
    floor: float,
    seconds: float = LEVEL_SECONDS,
) -> np.ndarray:
    """For each frame, the counts that a value of 1 is worth. Masked cells play no part.

    A frame at the recording's level gets `per_frame` counts. `evening` is the strength of
    dynamic range compression: at 1 every passage, loud or soft, gets as many; at 0 the dynamics
    stay. A recording whose mean value is below `floor` is not lifted to full level, so that
    silence stays silent.
    """
    totals, seen = (values * mask).sum(1, dtype=float), mask.sum(1).astype(float)
    width = seconds / hop
    local = gaussian_filter1d(totals, width) / np.maximum(gaussian_filter1d(seen, width), 1e-9)
    # Weighted by itself, so that long silences do not lower it.
    overall = max((local**2).sum() / max(local.sum(), 1e-30), floor)
    level = overall * np.maximum(local / overall, QUIETEST) ** evening
    return per_frame / (level * values.shape[1])


def round_with_carry(values: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """Round each frame, carrying the remainder up the bins so that small values are not lost.

    Masked cells become 0, and the carry starts again after each, so nothing leaks across.
    """
    total = np.cumsum(np.where(mask, values, 0.0), axis=1, dtype=float)
    since_masked = total - np.maximum.accumulate(np.where(mask, 0.0, total), axis=1)
    steps = np.diff(np.floor(since_masked + 0.5), axis=1, prepend=0.0)
    return np.where(mask, steps, 0).astype(np.int32)
