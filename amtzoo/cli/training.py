"""The train command."""

from pathlib import Path
from typing import Annotated

import typer

from amtzoo.cli import options
from amtzoo.errors import InputError
from amtzoo.folders import require_writable
from amtzoo.models.registry import make_model
from amtzoo.views.terminal import say


def train(
    model: options.ModelName,
    corpora: Annotated[
        list[Path], typer.Argument(metavar="CORPUS...", help="Folders of pieces or single notes.")
    ],
    out: Annotated[Path, typer.Option(help="File for the tables.")],
    exclude: Annotated[list[str] | None, typer.Option(metavar="ID", help="Leave out.")] = None,
    settings: options.Set = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Train a model's tables. Use them with --set trained=FILE."""
    from amtzoo.harness.train import train

    made = make_model(model, options.parse_settings(settings))
    require_writable(out.parent)
    if out.is_dir() or (out.exists() and not overwrite):
        raise InputError(f"{out}: it exists; give --out another file, or use --overwrite")
    tables = train(made, corpora, exclude or ())
    tables.save(out)
    say(f"Trained on {len(tables.sources)} files. Use the tables with --set trained={out}")
