"""Onset re-estimation (section 3.2): a pitch's separated power as a sum of attacks that decay."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import find_peaks
from scipy.special import log_ndtr

DECAYS = np.geomspace(1.0, 40.0, 9)  # α, nepers a second
SHIFTS = np.arange(-2, 2.01, 0.25)  # frames by which one update may move an onset
BEFORE, AFTER = 0.25, 1.5  # s: the reach of an envelope around its onset
ROUNDS = 4


def attack_and_decay(t: np.ndarray, decay: np.ndarray, window: float, power: float) -> np.ndarray:
    """Ψ of (5): a decaying sinusoid that starts at once, seen through a Gaussian window.

    Parameters
    ----------
    t
        Seconds after the onset τ.
    decay
        α, in nepers a second. It broadcasts against `t`.
    window
        The window's standard deviation, in seconds.
    power
        The exponent of the magnitudes. The paper's is 2.
    """
    return np.exp(power * (log_ndtr(t / window - decay * window) - decay * t))


@dataclass
class Envelope:
    """One term of (5)."""

    frame: int  # the one nearest to the onset
    shape: np.ndarray  # its values around that frame
    shift: float = 0.0  # frames from `frame` to the onset
    gain: float = 0.0  # the error that it takes away

    @property
    def onset(self) -> float:
        """In frames."""
        return self.frame + self.shift


class EnvelopeFit:
    """Least squares (5) for one pitch, an envelope at a time, each by exact search on a grid.

    Parameters
    ----------
    curve : (frames,)
        The pitch's power envelope Q_n of (4), in counts.
    hop
        Seconds between frames.
    window, power
        As for `attack_and_decay`.
    """

    def __init__(self, curve: np.ndarray, hop: float, window: float, power: float) -> None:
        self.before, after = round(BEFORE / hop), round(AFTER / hop)
        lags = np.arange(-self.before, after)
        t = (lags - SHIFTS[:, None, None]) * hop
        bank = attack_and_decay(t, DECAYS[:, None], window, power)
        self.bank = bank / np.linalg.norm(bank, axis=2, keepdims=True)
        self.frames, self.length = len(curve), len(lags)
        self.residual = np.pad(curve.astype(float), (self.before, after))
        self.envelopes: list[Envelope] = []

    def run(self, onsets: np.ndarray, least_gain: float) -> list[Envelope]:
        """Fit the envelopes, and return them in order of time.

        One begins at each of the frames `onsets`. Their number L then follows the data: one stays,
        or is added, only if it takes `least_gain` (squared counts) off the error.
        """
        for _ in range(ROUNDS):
            frames = np.clip(np.round(onsets), 0, self.frames - 1).astype(int)
            self.envelopes += [Envelope(frame, np.zeros(self.length)) for frame in frames]
            for _ in range(2):
                # Last first, so that an envelope's tail does not take up the notes after it.
                for envelope in sorted(self.envelopes, key=lambda e: -e.frame):
                    self._update(envelope, least_gain)
                self.envelopes = [e for e in self.envelopes if e.gain > 0]
            self._merge(least_gain)
            onsets = self._unexplained(least_gain)
        return sorted(self.envelopes, key=lambda e: e.onset)

    def _update(self, envelope: Envelope, least_gain: float) -> None:
        here = self.residual[envelope.frame : envelope.frame + self.length]
        here += envelope.shape
        shift = SHIFTS[(self.bank @ here).max(1).argmax()]
        envelope.frame = int(np.clip(envelope.frame + round(shift), 0, self.frames - 1))
        here = self.residual[envelope.frame : envelope.frame + self.length]
        match = self.bank @ here
        i, j = np.unravel_index(match.argmax(), match.shape)
        size = match[i, j] if match[i, j] > least_gain**0.5 else 0.0
        envelope.shape, envelope.gain = size * self.bank[i, j], size**2
        envelope.shift = float(SHIFTS[i])
        here -= envelope.shape

    def _merge(self, least_gain: float) -> None:
        """Remove each envelope that the one before it can nearly stand in for."""
        standing: list[Envelope] = []
        for envelope in sorted(self.envelopes, key=lambda e: e.onset):
            if standing and envelope.frame - standing[-1].frame < self.length // 4:
                residual, earlier = self.residual.copy(), replace(standing[-1])
                self.residual[envelope.frame : envelope.frame + self.length] += envelope.shape
                self._update(earlier, least_gain)
                if (
                    earlier.gain
                    and self.residual @ self.residual < residual @ residual + least_gain
                ):
                    standing[-1] = earlier
                    continue
                self.residual = residual
            standing.append(envelope)
        self.envelopes = standing

    def _unexplained(self, least_gain: float) -> np.ndarray:
        windows = sliding_window_view(self.residual, self.length)[: self.frames]
        match = (windows @ self.bank[len(SHIFTS) // 2, ::2].T).max(1)
        return find_peaks(match, least_gain**0.5, distance=len(SHIFTS) // 2)[0]
