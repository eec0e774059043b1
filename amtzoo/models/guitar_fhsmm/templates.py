"""The prior means of the spectra, (8), built from trained partial amplitudes for any front end."""

import numpy as np

from amtzoo.models.guitar_fhsmm.language import Arrays, table
from amtzoo.models.guitar_fhsmm.parts import PITCHES
from amtzoo.models.parts.front_end import compress, filterbank
from amtzoo.models.parts.spectrogram_settings import SpectrogramSettings
from amtzoo.music.spectrogram import hertz

FLOOR = 0.1  # share of a template that is spread evenly, so that it can learn partials it lacks


def templates(settings: SpectrogramSettings, trained: Arrays) -> dict[str, np.ndarray]:
    """For each part, its sounding states x bins; for the noise, bins. Each spectrum sums to 1."""
    bank, found = filterbank(settings), {}
    for part, pitches in PITCHES.items():
        partials = trained[f"{part}_partials"]
        numbers = np.arange(1, partials.shape[1] + 1)
        peaks = np.stack([bank.response(f0 * numbers) for f0 in hertz(pitches)])
        shapes = compress(settings, np.sqrt(((partials[..., None] * peaks) ** 2).sum(1)))
        found[part] = shapes / np.maximum(shapes.sum(1, keepdims=True), 1e-30)
    voicings = table(trained, "voicing") ** settings.power  # as the magnitudes are
    found["rhythm"] = voicings / voicings.sum(1, keepdims=True) @ found["lead"]
    found["noise"] = np.full(settings.bins, 1 / settings.bins)
    floored = {part: (1 - FLOOR) * x + FLOOR / settings.bins for part, x in found.items()}
    return {part: x / x.sum(-1, keepdims=True) for part, x in floored.items()}
