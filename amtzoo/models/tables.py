"""Moved to `amtzoo.trained`."""

from amtzoo.trained import *  # noqa: F403
