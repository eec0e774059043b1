"""The study command."""

from pathlib import Path
from typing import Annotated

import typer

from amtzoo.cli import options
from amtzoo.folders import written_as
from amtzoo.views.terminal import print_table, say


def study(
    file: Annotated[Path, typer.Argument(metavar="STUDY.toml", help="The study file.")],
    out: Annotated[Path | None, typer.Option(help="Folder for the outputs.")] = None,
    workers: Annotated[int | None, typer.Option(help="Local processes.")] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A Dask cluster.")
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only list the cells.")] = False,
) -> None:
    """Run models x settings x pieces x seeds, and compare them."""
    from amtzoo import api

    table = api.study(file, out, workers=workers, scheduler=scheduler, dry_run=dry_run)
    if dry_run or out is None:
        print_table([list(table.columns), *table.astype(object).fillna("").values.tolist()])
        say(f"{len(table)} cells, of which {(table['state'] == 'finished').sum()} are finished.")
        return
    say(
        written_as(out, "tables.md").read_text("utf-8"),
        f"The outputs are in {out}; open {written_as(out, 'index.html')}",
    )
    if failed := int(table["error"].notna().sum()):
        options.complain(f"{failed} of {len(table)} cells failed; the causes are listed above")
        raise typer.Exit(options.FAILED)
