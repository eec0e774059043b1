"""Moved to `amtzoo.models.parts.score_settings`."""

from amtzoo.models.parts.score_settings import *  # noqa: F403
