"""One EKI `ask` and `tell` against one ES-MDA step of iterative_ensemble_smoother, on one core.

The peer is GPL-licensed and not in the lock: pip install -e ".[benchmark]".
"""

from collections.abc import Callable

import numpy as np
from iterative_ensemble_smoother import ESMDA
from threadpoolctl import threadpool_limits

from benchmarks.scaling import Case, eki_step
from benchmarks.timing import machine, medians
from eki_replication.evidence.tables import Table

NAMES = "parameters", "outputs", "members"
SIZES = (50, 49, 52), (1000, 1000, 100), (100_000, 10_000, 100), (1000, 100_000, 100)


def peer_step(case: Case) -> Callable[[], object]:
    """The peer gets its own layout, and like ours is constructed outside the timing."""
    smoother = ESMDA(case.variances, case.y, alpha=1000, seed=0)
    members, outputs = case.members.T.copy(), case.outputs.T.copy()

    def step() -> object:
        smoother.prepare_assimilation(Y=outputs)
        return smoother.assimilate_batch(X=members)

    return step


if __name__ == "__main__":
    rows, ratios = [], []
    with threadpool_limits(1):
        for size in SIZES:
            case = Case.random(*size)
            theirs, ours = medians(peer_step(case), eki_step(case), rounds=15)
            ratios.append(theirs / ours)
            rows.append(
                {name: f"{n:,}" for name, n in zip(NAMES, size, strict=True)}
                | {
                    "ES-MDA": f"{1e3 * theirs:,.2f} ms",
                    "EKI": f"{1e3 * ours:,.2f} ms",
                    "ratio": f"{ratios[-1]:.1f}×",
                }
            )
    mean = f"The geometric mean is {np.exp(np.log(ratios).mean()):.1f}×."
    print(machine(), Table(rows), mean, sep="\n\n")
