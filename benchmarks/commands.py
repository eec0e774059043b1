"""Each model's default run, as a user starts it."""

import tempfile
from collections.abc import Iterator

from common import ESS, INPUTS, ess_a_second, figure, transcribe

from amtzoo.harness.study.results import Table
from amtzoo.models.registry import card_of


def tables() -> Iterator[Table]:
    costs, mixing = [], []
    for model, (path, side) in INPUTS.items():
        command = [path, "--model", model, "--cores", 1]
        command += [word for name, file in side.items() for word in (f"--{name}", file)]
        with tempfile.TemporaryDirectory() as cache:
            cold = transcribe(*command, "--chains", 1, "--tune", 0, "--draws", 1, cache=cache)
            warm = transcribe(*command, cache=cache)
        starts = [f"{run['sampling began']:.1f}" for run in (cold, warm)]
        outside = [f"{1 - warm['compiled'] / warm[part]:.0%}" for part in ("sampling", "cpu")]
        costs.append([model, *starts, figure(warm["cpu"]), f"{warm['GB']:.2f}", *outside])
        card = card_of(model)
        sweep = warm["sampling"] / (warm["chains"] * (card.tune + card.draws))
        ess = ess_a_second(warm["variables"], warm["cpu_seconds"])
        roll = warm["arrays"].get("roll")
        apart = f"{roll['disagree_share']:.1%}" if roll else "–"
        mixing.append([model, figure(1e3 * sweep), *map(figure, ess), apart, warm["verdict"]])
    header = ["model", "cold start, s", "warm start, s", "CPU s", "peak GB"]
    yield Table(
        "What a default run costs",
        "`amtzoo transcribe --cores 1`, with its page. A start is the time until sampling begins; "
        "a cold one has an empty compile cache. The last two columns are the shares of CPU time "
        "that are spent outside the compiled sweeps.",
        [[*header, "outside, while sampling", "outside, whole command"], *costs],
    )
    yield Table(
        "What a default run gives",
        "The same runs. A sweep includes recording the draw. The next four columns are bulk ESS a "
        "CPU second, warm-up included; the pitches are those of `pitch_activity`. Then comes the "
        "share of the roll's live cells on which chains disagree.",
        [["model", "sweep, ms", *ESS, "disagree", "verdict"], *mixing],
    )
