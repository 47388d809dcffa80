"""CPU time and memory of a localized step, on one core: `python -m benchmarks.localized_step`.

The peer is GPL-licensed and not in the lock: pip install -e ".[benchmark]".
"""

import time
import tracemalloc
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
from iterative_ensemble_smoother import LocalizedESMDA
from scipy.spatial.distance import cdist
from threadpoolctl import threadpool_limits

import eki
from benchmarks.timing import machine
from eki.checks import Array
from eki_replication.evidence.tables import Table
from eki_toolbox.extensions.distance import gaspari_cohn

MEMBERS = 50
Step = Callable[[], object]


class Case(NamedTuple):
    """Unknowns and observations that are scattered in the unit square."""

    parameter_coords: Array
    observation_coords: Array
    radius: float
    members: Array
    outputs: Array
    y: Array

    @classmethod
    def random(cls, unknowns: int, observations: int, radius: float) -> Self:
        rng = np.random.default_rng(0)
        places = rng.random((unknowns, 2)), rng.random((observations, 2))
        members = rng.normal(size=(MEMBERS, unknowns))
        outputs = rng.normal(size=(MEMBERS, observations))
        return cls(*places, radius, members, outputs, rng.normal(size=observations))


def our_step(case: Case, by_correlation: bool = False) -> Step:
    """The first call also works out the taper, which later ones reuse."""
    taper = eki.Localization(case.parameter_coords, case.observation_coords, case.radius)
    localization = "correlation" if by_correlation else taper
    inversion = eki.ETKI(case.members, case.y, 1.0, momentum="none", localization=localization)

    def step() -> None:
        inversion.ask()
        case.outputs[:, 0] += 1e-6  # tell refuses the same outputs twice
        inversion.tell(case.outputs)

    return step


def peer_step(case: Case, batch: int) -> Step:
    """The peer gets its own layout, and a taper that is worked out before the timing."""
    smoother = LocalizedESMDA(covariance=np.ones(len(case.y)), observations=case.y, alpha=1000)
    members, outputs = case.members.T.copy(), case.outputs.T.copy()
    taper = gaspari_cohn(cdist(case.parameter_coords, case.observation_coords) / case.radius)

    def assimilate(rows: slice) -> object:
        def tapered(gain: Array) -> Array:
            return np.multiply(gain, taper[rows], out=gain)

        return smoother.assimilate_batch(X=members[rows], localization_callback=tapered)

    def step() -> object:
        smoother.prepare_assimilation(Y=outputs)
        return [assimilate(slice(at, at + batch)) for at in range(0, len(members), batch)]

    return step


def seconds(call: Step) -> float:
    start = time.process_time()
    call()
    return time.process_time() - start


def against_peer() -> Table:
    case = Case.random(20_000, 2_000, 0.1)
    steps = {"ours": our_step(case)}
    steps |= {f"LocalizedESMDA, batches of {n:,}": peer_step(case, n) for n in (200, 4000, 20_000)}
    rounds = np.array([[seconds(step) for step in steps.values()] for _ in range(6)])
    times = dict(zip(steps, np.median(rounds[1:], axis=0), strict=True))
    times["ours, first step with its taper"] = seconds(lambda: our_step(case)())
    times["the peer, first step with its taper"] = seconds(lambda: peer_step(case, 4000)())
    return Table(
        {"step": name, "time": f"{1e3 * taken:,.0f} ms", "ratio": f"{taken / times['ours']:.1f}"}
        for name, taken in times.items()
    )


def growth(unknowns: int, by_correlation: bool) -> dict[str, str]:
    """The peak counts every array, the caller's ensemble included."""
    tracemalloc.start()
    step = our_step(Case.random(unknowns, 5_000, 0.05), by_correlation)
    step()
    step()  # with the arrays of the first step still in use
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {
        "localized by": "correlation" if by_correlation else "distance",
        "unknowns": f"{unknowns:,}",
        "time of a later step": f"{min(seconds(step), seconds(step)):.2f} s",
        "peak memory": f"{peak / 1e9:.2f} GB",
    }


if __name__ == "__main__":
    with threadpool_limits(1):
        print(machine(), against_peer(), sep="\n\n", end="\n\n")
        rows = [growth(unknowns, False) for unknowns in (50_000, 200_000, 1_000_000)]
        rows += [growth(unknowns, True) for unknowns in (10_000, 50_000)]
        print(Table(rows))
