"""Moved to `amtzoo.models.parts.activations`."""

from amtzoo.models.parts.activations import *  # noqa: F403
