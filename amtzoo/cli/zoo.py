"""The models command."""

from typing import Annotated

import typer

from amtzoo.models.registry import card_of, model_names
from amtzoo.views.terminal import print_card, print_models


def models(name: Annotated[str | None, typer.Argument(help="A model to show.")] = None) -> None:
    """List the models, or show one's card."""
    if name:
        print_card(card_of(name))
    else:
        print_models((known, card_of(known)) for known in model_names())
