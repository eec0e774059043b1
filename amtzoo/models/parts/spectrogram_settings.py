"""The settings that turn a recording into counts. Every audio model has them."""

import dataclasses
from typing import Any, Literal

from amtzoo.models.settings import setting, settings

LOWEST_PITCH = 19  # of the frequency axis: two semitones below A0, so that A0's peak is whole


@settings
class SpectrogramSettings:
    """Two models with the same values here are fitted to the same counts."""

    spectrogram: Literal["cqt", "erb"] = setting("cqt", "frequency axis: constant-Q or ERB")
    bins: int = setting(300, "frequency bins", ge=12, le=2000)
    bins_per_semitone: int = setting(3, "resolution of the constant-Q axis", ge=1, le=16)
    cycles: float = setting(40.0, "length of a constant-Q window, in cycles", ge=4, le=400)
    hop: float = setting(0.02, "time between frames, s", ge=0.002, le=0.2)
    tuning: float | None = setting(None, "cents above A440; estimated if none", ge=-100, le=100)
    hpss: bool = setting(False, "suppress percussive sound before fitting")
    tilt: float = setting(0.0, "boost of high frequencies, dB an octave", ge=-12, le=12)
    power: float = setting(0.85, "exponent that compresses the magnitudes", gt=0, le=2)
    counts: float = setting(150.0, "counts in a frame at the recording's level", ge=1, le=1e5)
    evening: float = setting(1.0, "how far loud and soft passages are evened out", ge=0, le=1)


def inherited(name: str, default: Any) -> Any:
    """One of the settings above, with a model's own default."""
    (field,) = (field for field in dataclasses.fields(SpectrogramSettings) if field.name == name)
    return setting(default, **field.metadata)
