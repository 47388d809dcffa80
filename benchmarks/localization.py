"""How close 40 localized members come to the posterior: `python -m benchmarks.localization`.

The method's constants were chosen on `TUNING`, with seeds 0 to 3. `HELD_OUT` was written down
after that. Add `tuning` to the command for the first set. It takes about two minutes.
"""

import sys
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import eki
from benchmarks.fields import Field, darcy, deblurring, lorenz, motion_blur, tomography
from eki.checks import Array
from eki_replication.evidence.tables import Table

SEEDS = range(100, 108)
TUNING = {
    "Darcy 1": partial(darcy, 24, "Matérn", 0.15, 0.02, wells=8),
    "Darcy 2": partial(darcy, 24, "rough", 0.2, 0.01, wells=7),
    "Darcy 3": partial(darcy, 20, "smooth", 0.1, 0.01, wells=10),
    "Darcy 4": partial(darcy, 20, "Matérn", 0.25, 0.004, wells=9),
    "Lorenz 1": partial(lorenz, "Matérn", 3, 0.5, every=1, steps=4, std=1),
    "Lorenz 2": partial(lorenz, "rough", 2, 0.3, every=2, steps=4, std=1),
    "Lorenz 3": partial(lorenz, "smooth", 2, 0.5, every=2, steps=6, std=1),
    "Lorenz 4": lambda: replace(lorenz("Matérn", 3, 0.5, 1, 4, 2.5), prior_mean=np.full(200, 2.3)),
    "deblurring 1": partial(deblurring, 24, "Matérn", 0.1, 0.05, pixels=12, blur=0.04),
    "deblurring 2": partial(deblurring, 24, "rough", 0.15, 0.02, pixels=16, blur=0.05),
    "deblurring 3": partial(deblurring, 24, "smooth", 0.06, 0.1, pixels=12, blur=0.05),
    "deblurring 4": partial(deblurring, 20, "Matérn", 0.1, 0.01, pixels=20, blur=0.05),
}
HELD_OUT = {
    "Darcy A": partial(darcy, 32, "Matérn", 0.12, 0.015, wells=9),
    "Darcy B": partial(darcy, 28, "rough", 0.1, 0.03, wells=6),
    "Darcy C": partial(darcy, 24, "smooth", 0.15, 0.02, wells=7),
    "Lorenz A": partial(lorenz, "smooth", 3, 0.4, every=2, steps=4, std=1.2),
    "Lorenz B": partial(lorenz, "rough", 4, 1.0, every=1, steps=6, std=1),
    "Lorenz C": partial(lorenz, "Matérn", 2, 0.2, every=1, steps=3, std=1.5),
    "deblurring A": partial(deblurring, 32, "Matérn", 0.08, 0.03, pixels=16, blur=0.03),
    "deblurring B": partial(deblurring, 32, "rough", 0.1, 0.05, pixels=14, blur=0.06),
    "deblurring C": partial(deblurring, 28, "smooth", 0.1, 0.2, pixels=20, blur=0.04),
}
HARD = {
    "motion blur": partial(motion_blur, 26, "smooth", 0.07, 0.03, streak=5),
    "tomography": partial(tomography, 32, "Matérn", 0.08, 0.03, rays=9),
}

METHODS = {  # the localization and the momentum
    "by distance": ("distance", "none"),
    "by correlation": ("correlation", "none"),
    "not localized": (None, "none"),
    "by distance, our momentum": ("distance", "auto"),
    "by distance, the paper's momentum": ("distance", "recursive"),
}


class Score(NamedTuple):
    error: float  # over the reference's
    coverage: float  # of the intervals mean ± 1.96 standard deviations
    runs: float
    warned: float

    def __str__(self) -> str:
        warned = f", {self.warned:.0%} warn" if self.warned else ""
        return f"{self.error:.2f}, {self.coverage:.0%}, {self.runs:.0f}{warned}"


def score(field: Field, seed: int, reference: Array, localization: Any, momentum: str) -> Score:
    truth, y, ensemble = field.draw(seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        inversion = eki.ETKI(
            ensemble, y, field.noise**2, dt="misfit", momentum=momentum, localization=localization
        )
        history = inversion.run(field.forward, 100, vectorized=True)
    errors = inversion.mean - truth
    return Score(
        error=float(np.linalg.norm(errors) / np.linalg.norm(reference - truth)),
        coverage=np.mean(abs(errors) < 1.96 * inversion.ensemble.std(axis=0, ddof=1)),
        runs=int(history["runs"][-1]),
        warned=any("Do not trust" in str(each.message) for each in caught),
    )


def scores(make: Callable[[], Field]) -> dict[str, Score]:
    """Each method's mean score over the seeds."""
    field, found = make(), {}
    # The search for the mode starts at the truth, so that no other local minimum flatters us.
    references = {}
    for seed in SEEDS:
        truth, y, _ = field.draw(seed)
        references[seed] = field.mode(y, start=truth)
    places = field.parameter_coords, field.observation_coords
    taper = eki.Localization(*places, radius=4 * field.length, period=field.period)
    for name, (kind, momentum) in METHODS.items():
        localization = taper if kind == "distance" else kind
        each = [score(field, seed, references[seed], localization, momentum) for seed in SEEDS]
        found[name] = Score(*np.mean(each, axis=0))
    return found


if __name__ == "__main__":
    problems: dict[str, Any] = TUNING if sys.argv[1:] == ["tuning"] else HELD_OUT
    rows = {name: scores(make) for name, make in problems.items()}
    rows["mean"] = {m: Score(*np.mean([row[m] for row in rows.values()], axis=0)) for m in METHODS}
    rows |= {name: scores(make) for name, make in HARD.items()}
    print("Each entry has the error over the reference's, the coverage and the model runs.\n")
    print(Table({"problem": name} | {m: str(row[m]) for m in row} for name, row in rows.items()))
