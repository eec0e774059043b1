"""Compiled code beside its NumPy twins."""

import re
import time
from collections.abc import Iterator
from typing import Any
from unittest.mock import patch

import numpy as np
from common import INPUTS, PIANO, cpu_seconds, figure, recording_for, sweep
from pytensor.link.numba.dispatch.basic import numba_njit

import amtzoo
from amtzoo.harness.study.results import Table
from amtzoo.inference.compile.compiled import twins
from amtzoo.inference.compile.op import Kernel
from amtzoo.models.build import build_problem
from amtzoo.models.registry import make_model

SIZES = {
    "default": {},
    "the paper's size": {"bins": 926, "bins_per_semitone": 8, "cycles": 80, "hop": 0.01},
    "preset=paper": {"preset": "paper"},
}
SECONDS = 10.0  # of each input, for single kernels: some twins would take minutes on 30
SETTLING = 20  # sweeps before anything is timed
# Arithmetic on several floats at once, in x86's assembly and in ARM's.
PACKED = re.compile(r"\bv?(add|sub|mul|div|max|min|fn?m(add|sub)\d+)p[sd]\b|\bf\w+\s+v\d+\.(2d|4s)")


def tables() -> Iterator[Table]:
    # First, since a twin that is already built would not be watched.
    calls: dict[Kernel, tuple[float, str, list[Any]]] = {}
    for model in INPUTS:
        for kernel, seconds, arguments in calls_of(model):
            if seconds > calls.get(kernel, (0,))[0]:
                calls[kernel] = seconds, model, arguments
    yield Table(
        "Each kernel",
        f"Every kernel that the models' default steps call on {SECONDS:g} s of input, at its "
        "twin's dearest call. Twins are written to be read, and those of notes are far from the "
        "fastest NumPy. The last column counts arithmetic on packed floats in the assembly.",
        [
            ["kernel", "called by", "compiled, ms", "NumPy, ms", "ratio", "vector instructions"],
            *sorted(one_kernel(kernel, *call) for kernel, call in calls.items()),
        ],
    )
    header = ["settings", "bins x frames", "non-zero", "compiled, ms", "NumPy, ms", "ratio"]
    yield Table(
        "A sweep of chord-nmf",
        "Both run the same steps from one point of a chain. The paper's size has its axes; "
        "`preset=paper` also has its priors and four times the counts.",
        [header, *(whole_sweep(name, settings) for name, settings in SIZES.items())],
    )


def whole_sweep(name: str, settings: dict[str, Any]) -> list[str]:
    compiled = amtzoo.build(PIANO, "chord-nmf", set=settings)
    with twins():
        twin = amtzoo.build(PIANO, "chord-nmf", set=settings)
    point = sweep(compiled, compiled.point(compiled.initvals), SETTLING)
    fast = cpu_seconds(lambda: sweep(compiled, point), 31)
    slow = cpu_seconds(lambda: sweep(twin, point), 5)
    data = compiled.observation.data
    sizes = [f"{data.shape[1]} x {len(data)}", f"{np.mean(data > 0):.0%}"]
    return [name, *sizes, figure(1e3 * fast), figure(1e3 * slow), figure(slow / fast)]


def calls_of(name: str) -> list[tuple[Kernel, float, list[Any]]]:
    """Each call of a kernel in one sweep, with its twin's seconds and arguments."""
    model, calls, perform = make_model(name), [], Kernel.perform
    observation = model.observe(recording_for(name, SECONDS).inputs)

    def watched(kernel: Kernel, node: Any, arguments: list[Any], outputs: Any) -> None:
        copies = [x.copy() if isinstance(x, np.ndarray) else x for x in arguments]
        started = time.process_time()
        perform(kernel, node, arguments, outputs)
        if kernel.loop is not kernel.twin:
            calls.append((kernel, time.process_time() - started, copies))

    compiled, _ = build_problem(model, observation)
    point = sweep(compiled, compiled.point(compiled.initvals), SETTLING)
    with patch.object(Kernel, "perform", watched), twins():
        sweep(build_problem(model, observation)[0], point)
    return calls


def one_kernel(kernel: Kernel, slow: float, model: str, arguments: list[Any]) -> list[str]:
    loop = numba_njit(kernel.loop, error_model="numpy", final_function=True)
    loop(*arguments)
    fast = cpu_seconds(lambda: loop(*arguments), 11)
    (assembly,) = loop.inspect_asm().values()
    name = f"{kernel.module.rpartition('.')[2]}.{kernel.name}"
    times = [figure(1e3 * fast), figure(1e3 * slow), figure(slow / fast)]
    return [name, model, *times, str(len(PACKED.findall(assembly)))]
