"""A search for each note's own attack near the time of its chord, where inference then starts.

The conditional updates move an onset by a fraction of a component's width, so alone they never find
a soft note that lags a tenth of a second behind the melody.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d

REACH = 0.2  # s on each side of the chord
SPREAD_SHARE = 0.12  # a chord's expected spread, as a share of the time between chords,
SPREAD = 0.01, 0.052  # and its limits in s
ROUNDS = 15
PULL = 0.1  # power of the prior that each round applies again
BLUR = 0.75  # hops: the deviation of an attack in the rises


def find_attacks(
    rises: np.ndarray,
    seen: np.ndarray,
    template: np.ndarray,
    key: np.ndarray,
    frames: np.ndarray,
    hop: float,
) -> np.ndarray:
    """The frame of each note's attack, for notes on rows `key` of `template` expected at `frames`.

    Each attack is first spread over all frames in reach; multiplicative updates then gather it.
    """
    reach = int(REACH / hop) + 1
    near = frames.round().astype(int)[:, None] + np.arange(-reach, reach + 1)
    prior = (1 + ((near - frames[:, None]) / _spreads(frames, hop)[:, None]) ** 2 / 3) ** -2.0
    inside = (near >= 0) & (near < len(rises))
    cells = near.clip(0, len(rises) - 1) * (len(template) + 1) + key[:, None]
    rises = rises * seen
    spectra = np.vstack([template, (rises.sum(0) + 1) / (rises.sum() + rises.shape[1])])
    exposure = seen @ spectra.T + 1e-9
    shares = prior / prior.sum(1, keepdims=True) * rises.sum() / len(key)
    noise = np.full(len(rises), rises.sum(1).mean())
    for _ in range(ROUNDS):
        blurred = gaussian_filter1d(shares, BLUR, axis=1) * inside
        gains = np.bincount(cells.ravel(), blurred.ravel(), exposure.size).reshape(exposure.shape)
        gains[:, -1] = noise
        per_unit = (rises / (gains @ spectra + 1e-9)) @ spectra.T / exposure
        noise = gaussian_filter1d(noise * per_unit[:, -1], BLUR)
        shares *= gaussian_filter1d(per_unit.ravel()[cells] * inside, BLUR, axis=1)
        totals = shares.sum(1, keepdims=True) + 1
        shares = (shares + 1e-12) * prior**PULL
        shares *= totals / shares.sum(1, keepdims=True)
    shares = gaussian_filter1d(shares, 0.6, axis=1)
    peaks = np.take_along_axis(near, shares.argmax(1)[:, None], 1)
    shares *= np.abs(near - peaks) <= 1
    return (shares * near).sum(1) / shares.sum(1)


def _spreads(frames: np.ndarray, hop: float) -> np.ndarray:
    """In hops. Quick chords leave no time to spread."""
    chords, (least, most) = np.unique(frames.round()), np.array(SPREAD) / hop
    if len(chords) < 2:
        return np.full(len(frames), most)
    gaps = np.interp(frames, (chords[1:] + chords[:-1]) / 2, gaussian_filter1d(np.diff(chords), 1))
    return np.clip(SPREAD_SHARE * gaps, least, most)
