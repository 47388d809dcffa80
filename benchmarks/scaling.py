"""How the time and the memory of one EKI step grow with each of its three sizes."""

import tracemalloc
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

import eki
from benchmarks.timing import machine, medians
from eki.checks import Array
from eki_replication.evidence.tables import Table


class Case(NamedTuple):
    """The inputs of one step."""

    members: Array
    outputs: Array
    y: Array
    variances: Array

    @classmethod
    def random(cls, parameters: int, outputs: int, members: int) -> "Case":
        normal = np.random.default_rng(0).standard_normal
        rows = normal((members, parameters)), normal((members, outputs))
        return cls(*rows, normal(outputs), np.exp(normal(outputs)))


def eki_step(case: Case) -> Callable[[], object]:
    """`ask` and `tell`, with momentum and all input checks."""
    inversion = eki.EKI(case.members, case.y, case.variances, dt=1e-4)

    def step() -> None:
        inversion.ask()
        case.outputs[:, 0] += 1e-6  # tell refuses the same outputs twice
        inversion.tell(case.outputs)

    return step


def peak_memory(call: Callable[[], object]) -> int:
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def growth(name: str, start: int, **others: int) -> dict[str, str]:
    steps = [eki_step(Case.random(**{name: size}, **others)) for size in (start, 10 * start)]
    seconds, peaks = medians(*steps), [peak_memory(step) for step in steps]
    return {
        "ten times the": f"{name}, from {start:,}",
        "with": " and ".join(f"{size:,} {other}" for other, size in others.items()),
        "time": f"{seconds[1] / seconds[0]:.1f}×",
        "peak memory": f"{peaks[1] / peaks[0]:.1f}×",
    }


if __name__ == "__main__":
    with threadpool_limits(1):
        rows = [
            growth("parameters", 100_000, outputs=1000, members=100),
            growth("outputs", 100_000, parameters=1000, members=100),
            growth("members", 1000, parameters=50, outputs=50),
        ]
    print(machine(), Table(rows), sep="\n\n")
