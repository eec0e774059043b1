"""Moved to `amtzoo.models.parts.piano_dictionary`."""

from amtzoo.models.parts.piano_dictionary import *  # noqa: F403
