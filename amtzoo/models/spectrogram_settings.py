"""Moved to `amtzoo.models.parts.spectrogram_settings`."""

from amtzoo.models.parts.spectrogram_settings import *  # noqa: F403
