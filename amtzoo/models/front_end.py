"""Moved to `amtzoo.models.parts.front_end`."""

from amtzoo.models.parts.front_end import *  # noqa: F403
