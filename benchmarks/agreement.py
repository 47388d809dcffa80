"""Agreement with the authors' eight curves on many seeds: `python -m benchmarks.agreement 11`."""

import sys

import xarray as xr

from eki_replication.evidence.published import SETTINGS, Match, curves, matches
from eki_replication.experiments.experiment import Experiment
from eki_replication.experiments.sweep import sweep


def rerun(seed: int, setup: str = "authors", most: int = 500) -> list[Match]:
    """All eight curves at the published settings and 50 trials, up to iteration `most`."""
    found: list[Match] = []
    for (method, momentum), theirs in curves().items():
        members, dt = SETTINGS[method]
        experiment = Experiment(
            "exp_sin",
            method,
            members=members,
            dt=dt,
            momentum=0.9 if momentum == "constant" else momentum,
            iterations=min(theirs.sizes["iteration"], most),
            trials=50,
            setup=setup,
        )
        found += matches(sweep({momentum: experiment}, ["momentum"], seed), method)
    return found


def pooled(seeds: tuple[Match, ...]) -> Match:
    """One curve over all seeds. Its smaller error would show a bias that one seed hides."""
    ours = xr.concat([match.ours for match in seeds], "seed")
    error = (ours["error"] ** 2).sum("seed") ** 0.5 / len(seeds)
    return seeds[0]._replace(ours=xr.Dataset({"mean": ours["mean"].mean("seed"), "error": error}))


def report(label: str, found: list[Match]) -> list[Match]:
    worst = min(found, key=lambda match: match.share)
    print(
        f"{label}: {sum(match.verdict == 'agrees' for match in found)} of 8 agree; "
        f"the worst is {worst.method} {worst.momentum}, at {worst.share:.1%} of the iterations",
        flush=True,
    )
    return found


if __name__ == "__main__":
    seeds = range(int(sys.argv[1]) if sys.argv[1:] else 11)
    runs = [report(f"seed {seed}", rerun(seed)) for seed in seeds]
    report("all seeds together", [pooled(curve) for curve in zip(*runs, strict=True)])
