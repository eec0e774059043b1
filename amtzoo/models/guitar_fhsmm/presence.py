"""Whether a recording has any pitched sound, and any bass.

These rules use an analysis of their own, so that they do not change with the model's settings.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d, median_filter

from amtzoo.models.parts.front_end import SILENT
from amtzoo.music.spectrogram import Filterbank, hertz
from amtzoo.music.types import Audio

AXIS = np.arange(28 * 3, 106 * 3) / 3  # the pitch of each bin
HOP, CYCLES = 0.1, 50.0
GUITAR_FLOOR = 37.2  # just above C#2; drop D is the lowest note of a guitar
BASS_LEVEL = 0.2  # of the frame's strongest peak; a guitar's thumps and rumble are weaker
LEAST_PEAKINESS = 0.18  # noise of any colour stays below this


@dataclass(frozen=True)
class Presence:
    """Evidence that there are parts to transcribe. The paper assumes that all three play."""

    peakiness: float  # how far steady peaks stand out, in the most pitched tenth of the frames
    bass_share: float  # of the frames that sound, those with a note that no guitar can play

    @property
    def is_pitched(self) -> bool:
        return self.peakiness >= LEAST_PEAKINESS


def measure_presence(audio: Audio) -> Presence:
    """The two measures, from a constant-Q spectrogram with frames of 0.1 s."""
    frequencies = hertz(AXIS)
    magnitudes = Filterbank(frequencies, CYCLES / frequencies).analyse(audio, HOP)
    strongest = magnitudes.max(1)
    sounds = strongest > max(0.03 * strongest.max(), SILENT)
    if not sounds.any():
        return Presence(0.0, 0.0)
    # Below middle C, windows are so long that noise has steady peaks too.
    steady = np.sqrt(gaussian_filter1d(magnitudes**2, 3, axis=0))[sounds][:, AXIS >= 60]
    peaks = np.abs(steady - gaussian_filter1d(steady, 6, axis=1)).sum(1) / (steady.sum(1) + 1e-30)
    # A kick drum is low too, but it is broad where a note is narrow.
    narrow = magnitudes - median_filter(magnitudes, (1, 13), mode="mirror")
    low = narrow[:, AXIS < GUITAR_FLOOR].max(1) > BASS_LEVEL * strongest
    return Presence(float(np.quantile(peaks, 0.9)), float(low[sounds].mean()))
