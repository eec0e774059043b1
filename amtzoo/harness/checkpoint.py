"""Saving chains so that a run can be resumed or extended.

A run in progress keeps `checkpoint.nc` in its folder. A finished one has the same groups in
`fit.nc`. Only the second has a `posterior`, so a cut-short run cannot pass for a whole one.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr

from amtzoo.errors import InputError
from amtzoo.harness.netcdf import read_tree, to_tree, write_tree
from amtzoo.harness.result import About
from amtzoo.inference.run.chain import Chain
from amtzoo.inference.run.posterior import Posterior, labelled, unlabelled
from amtzoo.inference.run.problem import Problem
from amtzoo.models.settings import decoding_settings

CHECKPOINT = "checkpoint.nc"
FIT = "fit.nc"


def state_of(problem: Problem, chains: Sequence[Chain], raw: Posterior) -> dict[str, xr.Dataset]:
    """The groups that only a resumed run needs: points, streams, and the trace before alignment."""
    progress = [
        {"streams": c.streams, "sweeps": c.sweeps, "cpu_seconds": c.cpu_seconds} for c in chains
    ]
    points = labelled(problem, [chain.point for chain in chains])
    return {
        "checkpoint": points.assign_attrs(chains=json.dumps(progress)),
        "checkpoint_trace": raw.trace,
    }


def large_groups(posterior: Posterior) -> dict[str, xr.Dataset]:
    return {"mean": posterior.mean, "variance": posterior.variance, "thinned": posterior.thinned}


def write(folder: Path, about: About, problem: Problem, chains: Sequence[Chain]) -> None:
    raw = Posterior.of(problem, chains)
    groups = large_groups(raw) | state_of(problem, chains, raw)
    write_tree(folder / CHECKPOINT, to_tree(about, groups), compress=False)


@dataclass(frozen=True, eq=False)
class Saved:
    """An earlier run, finished or not."""

    path: Path
    about: About
    tree: xr.DataTree

    def chains(self) -> list[Chain]:
        def of_chain(group: str, index: int) -> xr.Dataset:
            return self.tree[group].to_dataset().isel(chain=index)

        chains = []
        for i, progress in enumerate(json.loads(self.tree["checkpoint"].attrs["chains"])):
            thinned = of_chain("thinned", i)
            chains.append(
                Chain(
                    point=unlabelled(of_chain("checkpoint", i)),
                    mean=unlabelled(of_chain("mean", i)),
                    variance=unlabelled(of_chain("variance", i)),
                    trace=unlabelled(of_chain("checkpoint_trace", i)),
                    thinned={int(n): unlabelled(thinned.sel(draw=n)) for n in thinned["draw"]},
                    **progress,
                )
            )
        return chains

    def require_same(self, about: About, model: Any) -> None:
        """Refuse to go on with anything that would not give the draws of an unbroken run."""

        def refuse(cause: str) -> InputError:
            return InputError(
                f"{self.path}: cannot resume, because {cause}; "
                "repeat the first command's options, or start again with --overwrite"
            )

        if (about.input_hash, about.span) != (self.about.input_hash, self.about.span):
            raise refuse("it was made from another input, or another --start or --duration")
        for name in ("model", "method", "chains", "tune", "seed"):
            if getattr(about, name) != getattr(self.about, name):
                raise refuse(f"it was made with --{name} {getattr(self.about, name)}")
        for name, value in json.loads(json.dumps(about.settings)).items():
            before = self.about.settings.get(name, value)
            if value != before and name not in decoding_settings(model):
                raise refuse(f"it was made with --set {name}={before}")
        if list(about.evidence.values()) != list(self.about.evidence.values()):
            before = ", ".join(self.about.evidence) or "none"
            raise refuse(f"it was made with other --evidence ({before})")
        if about.observation_hash != self.about.observation_hash:
            raise refuse("it was made with other beats, another score or other trained tables")
        done = self.tree["checkpoint_trace"].sizes["draw"] if about.method == "mcmc" else 0
        if about.draws < done:
            raise refuse(f"it already has {done} draws, more than --draws {about.draws}")


def find(folder: Path) -> Saved | None:
    """The run to resume in a folder: the unfinished one if there is one."""
    for path in (folder / CHECKPOINT, folder / FIT):
        if path.exists():
            return Saved(path, *read_tree(path))
    return None
