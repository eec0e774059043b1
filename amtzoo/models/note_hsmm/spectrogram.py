"""The spectrogram that note-hsmm models: each bin's level, and how much that has just risen.

A sustained sound has no rises, so a key that is struck again looks there like a fresh note, and a
spectrum that fits badly is counted once a note instead of once a frame. The axis is fixed, because
the trained templates lie on it.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from amtzoo.models.parts.front_end import ERB_TOP, SILENT
from amtzoo.models.parts.spectrogram_settings import LOWEST_PITCH
from amtzoo.music.counts import count_scale
from amtzoo.music.spectrogram import Filterbank, hertz
from amtzoo.music.types import Audio

HOP = 0.02  # s
BINS = 350
POWER = 0.6  # that compresses the magnitudes
LONGEST_WINDOW = 0.17  # s; longer ones blur the attacks of low notes
RISE_FRAMES = 3
LEVEL_SECONDS = 1.0  # standard deviation of the window over which loud and soft are evened out
PARTIAL = 1.75  # times the bins around it. Noise stays under this, and real pianos pass 3

_ERB = Filterbank.erb(float(hertz(LOWEST_PITCH)), ERB_TOP, BINS)
BANK = Filterbank(_ERB.frequencies, np.minimum(_ERB.windows, LONGEST_WINDOW))


def levels_and_rises(audio: Audio, cents: float) -> np.ndarray:
    """Frames x (2 x BINS), for an instrument tuned so far above A440. Silence comes before."""
    levels = BANK.retuned(cents).analyse(audio, HOP) ** POWER
    before = np.pad(levels, ((RISE_FRAMES, 0), (0, 0)))[: len(levels)]
    return np.hstack([levels, np.maximum(levels - before, 0)])


def evening_scale(magnitudes: np.ndarray) -> np.ndarray:
    """For each frame, the factor that makes the levels around it sum to 1."""
    levels = magnitudes[:, :BINS]
    everything = np.ones(levels.shape, bool)
    return count_scale(levels, everything, HOP, 1.0, 1.0, SILENT**POWER, LEVEL_SECONDS)


def has_partials(evened: np.ndarray) -> bool:
    """Whether any bin ever stands above its neighbours for 0.3 s."""
    lasting = uniform_filter1d(evened[:, :BINS], 15, axis=0, mode="constant")
    around = uniform_filter1d(lasting, 31, axis=1) + 0.1 / BINS
    return bool((lasting > PARTIAL * around).any())
