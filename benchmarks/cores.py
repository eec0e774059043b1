"""The default model on one core and on two. It needs a machine that is doing nothing else."""

import tempfile
from collections.abc import Iterator

from common import PIANO, figure, transcribe

from amtzoo.harness.study.results import Table


def tables() -> Iterator[Table]:
    with tempfile.TemporaryDirectory() as cache:
        runs = {
            "cold, 2 cores": transcribe(PIANO, "--cores", 2, cache=cache),
            "warm, 2 cores": transcribe(PIANO, "--cores", 2, cache=cache),
            "warm, 1 core": transcribe(PIANO, "--cores", 1, cache=cache),
        }
    rows = [
        [
            name,
            f"{x['sampling began']:.1f}",
            *(figure(x[k]) for k in ("sampling wall", "wall", "cpu")),
        ]
        for name, x in runs.items()
    ]
    yield Table(
        "The default model on an idle machine",
        "`amtzoo transcribe` with no options but the cores. A worker keeps to one thread, so a "
        "second core should add little CPU time.",
        [["run", "start, s", "sampling, s", "wall s", "CPU s"], *rows],
    )
