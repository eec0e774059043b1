"""Moved to `amtzoo.models.parts.piano_training`."""

from amtzoo.models.parts.piano_training import *  # noqa: F403
