"""Darcy's `forward` against assembling and calling `spsolve`, per member, on one core."""

from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.darcy_peak import share_of_peak
from benchmarks.sparse_darcy import pressure
from benchmarks.timing import machine, medians
from eki.checks import Array
from eki.problems.darcy import Darcy, darcy, source
from eki_replication.evidence.tables import Table

PROBLEM = darcy()


def peer(members: Array, problem: Darcy = PROBLEM) -> Array:
    f = source()
    return np.array(
        [pressure(kappa, f).ravel()[problem.observed] for kappa in problem.permeability(members)]
    )


def compare(label: str, members: Array, problem: Darcy = PROBLEM) -> dict[str, str]:
    some = members[:10]  # spsolve takes them one by one, so more would only take longer
    expected = peer(some, problem)
    error = np.abs(problem.forward(members)[:10] - expected).max(axis=1) / expected.max(axis=1)
    seconds = medians(partial(peer, some, problem), partial(problem.forward, members))
    theirs, ours = seconds / [len(some), len(members)]
    return {
        "members": f"{len(members)} {label}",
        "spsolve": f"{1e3 * theirs:.1f} ms",
        "forward": f"{1e3 * ours:.2f} ms",
        "ratio": f"{theirs / ours:.0f}×",
        "largest relative difference": f"{error.max():.0e}",
    }


if __name__ == "__main__":
    draws = PROBLEM.sample(200, np.random.default_rng(0))
    with threadpool_limits(1):
        rows = [compare("from the prior", draws[:members]) for members in (10, 52, 101, 200)]
        rows += [
            compare("near the truth", PROBLEM.truth + 0.05 * draws[:52]),
            compare("from the prior, times 5", 5 * draws[:52]),
            compare("with the text's 6,400 outputs", draws[:52], darcy("text")),
        ]
        print(machine(), Table(rows), share_of_peak(PROBLEM, draws), sep="\n\n")
