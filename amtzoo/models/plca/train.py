"""Training plca's base dictionary P(f | p), as in section V of the paper."""

from collections.abc import Sequence

from amtzoo.models.parts.piano_training import train_dictionary
from amtzoo.models.protocol import Example
from amtzoo.trained import Tables


def train(examples: Sequence[Example]) -> Tables:
    """Each key's spectrum, from isolated notes or from recordings with their notes."""
    return train_dictionary(examples)
