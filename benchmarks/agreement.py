"""Agreement with the authors' eight curves on many seeds: `python -m benchmarks.agreement 11`."""

import sys

import xarray as xr

from eki_replication.evidence import published
from eki_replication.evidence.published import Match


def pooled(matches: tuple[Match, ...]) -> Match:
    """One curve over all seeds. Its smaller error would show a bias that one seed hides."""
    ours = xr.concat([match.ours for match in matches], "seed")
    error = (ours["error"] ** 2).sum("seed") ** 0.5 / len(matches)
    return matches[0]._replace(ours=xr.Dataset({"mean": ours["mean"].mean("seed"), "error": error}))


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
    runs = [report(f"seed {seed}", published.rerun(seed)) for seed in seeds]
    report("all seeds together", [pooled(curve) for curve in zip(*runs, strict=True)])
