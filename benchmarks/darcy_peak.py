"""How near Darcy's `forward` comes to the most multiply-adds that one core can do."""

from functools import partial

import numpy as np

from benchmarks.timing import medians
from eki.checks import Array
from eki.problems.darcy import Darcy, source
from eki.problems.darcy.dissection import CELL, INSIDE, PADDING, TILE, Dissection, Front
from eki.problems.darcy.kernels import kernel
from eki.problems.darcy.lanes import LANES, Memory, accumulate, aligned_zeros
from eki_replication.evidence.tables import Table

CHAINS, PASSES = 12, 10**7


@kernel
def _spin(passes: Memory, lanes: Memory) -> None:
    """Independent multiply-adds, on registers alone."""
    factor = lanes[0]
    lanes.write(accumulate(lanes.read(CHAINS), passes[0], lambda x, _: x * factor + factor))


def multiply_adds(problem: Darcy) -> int:
    """Those of one factorization, with no padding: c (c + 1) / 2 for a pivot with c below it."""
    dissection = Dissection(source(), problem.observed)
    distance = np.abs(np.array(CELL)[:, None] - CELL).sum(axis=2)
    factor = np.linalg.cholesky(5.0 * (distance == 0) - (distance == 1))
    # The source's row stands in for the diagonal in this count.
    below = list(np.count_nonzero(factor, axis=0)[:INSIDE])
    below *= len(dissection.cells.nodes) // len(CELL)
    for front in map(Front._make, dissection.plan.fronts.reshape(-1, len(Front._fields)).tolist()):
        rows = np.count_nonzero(dissection.plan.rows[front.rows :][: TILE * front.high] != PADDING)
        below += range(rows - front.pivots, rows)
    return sum(c * (c + 1) // 2 for c in below)


def share_of_peak(problem: Darcy, members: Array) -> Table:
    spin = partial(_spin, np.array([PASSES], np.uint32), aligned_zeros(CHAINS))
    spinning, solving = medians(spin, partial(problem.forward, members))
    count = multiply_adds(problem)
    peak, rate = CHAINS * PASSES * LANES / spinning, count * len(members) / solving
    row = {
        "multiply-adds in a solve": f"{count / 1e6:.2f} million",
        "forward": f"{2e-9 * rate:.0f} GFLOP/s",
        "the core's peak": f"{2e-9 * peak:.0f} GFLOP/s",
        "share": f"{rate / peak:.0%}",
    }
    return Table([row])
