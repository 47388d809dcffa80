"""How often good and bad runs end with "Do not trust": `python -m benchmarks.doubts`.

The rule's constants were chosen on the runs that the word `tuning` after the command selects.
Without it the runs have other seeds, curves and fields. docs/localization.md has the results.
"""

import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

import eki
from benchmarks import localization
from eki.checks import Array
from eki_replication.evidence.tables import Table
from eki_replication.studies import curve_fits

GOOD, BAD = 2, 10  # the estimate's squared misfit in units of the noise is below this, or above
ITERATIONS = 40
STEPS = [("auto", "none"), ("misfit", "none"), *product([0.01, 1], ["none", "recursive", "auto"])]
FAULTS = "none", "none", "none", "noisy model", "noise understated", "wild member"


class Case(NamedTuple):
    group: str
    fault: str
    inversion: Any
    model: Callable[[Array], Array]
    misfit: Callable[[Array], float]  # of an estimate, with the model's faults left out


def case(
    group: str, forward: Any, truth: Array, members: Array, noise: float, rng: Any, **options: Any
) -> Case:
    """A run with a random method, time step and momentum, and perhaps with a fault."""
    fault = rng.choice(FAULTS)
    y = rng.normal(forward(truth[None])[0], noise * (5 if fault == "noise understated" else 1))

    def model(rows: Array) -> Array:
        outputs = rng.normal(forward(rows), noise * (fault == "noisy model"))
        if fault == "wild member":
            outputs[rng.integers(len(rows))] = -9999 * noise
        return outputs

    def misfit(estimate: Array) -> float:
        return float(np.mean((forward(estimate[None])[0] - y) ** 2) / noise**2)

    dt, momentum = STEPS[rng.integers(bool(options), len(STEPS))]  # "auto" cannot localize
    kinds = 2 if options or dt == "misfit" else 3
    kind: Any = [eki.EKI, eki.ETKI, eki.UKI][rng.integers(kinds)]
    start = (members.mean(axis=0), members.var(axis=0)) if kind is eki.UKI else (members,)
    options |= {} if kind is eki.UKI else {"seed": 0}
    return Case(
        group, fault, kind(*start, y, noise**2, dt=dt, momentum=momentum, **options), model, misfit
    )


def cases(tuning: bool) -> Iterator[Case]:
    rng = np.random.default_rng(0 if tuning else 5)
    for _ in range(150):
        matrix = rng.normal(size=(rng.choice([1, 3, 10, 30]), rng.choice([1, 3, 10, 100])))
        truth, *members = rng.normal(size=(21, len(matrix)))
        noise = rng.choice([0.01, 0.1, 1])
        yield case("linear", matrix.__rmatmul__, truth, np.array(members), noise, rng)
    for name in [*(curve_fits.TUNING if tuning else curve_fits.HELD_OUT)] * 12:
        fit = curve_fits.CurveFit(name, rng.choice([0.02, 0.1, 0.3]))
        draws = rng.normal(fit.truth, fit.prior_std, (21, len(fit.truth)))
        if np.isfinite(fit.forward(draws[0])).all():
            yield case("curves", fit.forward, draws[0], draws[1:], fit.curve.noise_std, rng)
    problems: Any = localization.TUNING if tuning else localization.HELD_OUT
    for field in (make() for name, make in problems.items() if "Darcy" not in name):
        right, radius = field.observation_coords, 4 * field.length
        tapers = [
            eki.Localization(field.parameter_coords, places, radius, field.period)
            for places in (right, right[::-1])
        ]
        for taper in [None, *tapers] * 2:
            draws = field.sample(41, rng)
            yield case(
                "fields", field.forward, draws[0], draws[1:], field.noise, rng, localization=taper
            )


def outcome(each: Case) -> tuple[float, bool, bool]:
    """The last misfit, whether any `tell` warned, and whether a `run` that ended there would."""
    with warnings.catch_warnings(record=True) as caught, suppress(eki.UpdateError):
        warnings.simplefilter("always")
        for _ in range(ITERATIONS):
            if not each.inversion.finished:
                each.inversion.tell(each.model(each.inversion.ask()))
        told = len(caught)
        each.inversion.run(each.model, 0)
        said = ["Do not trust" in str(warning.message) for warning in caught]
        return each.misfit(each.inversion.mean), any(said[:told]), any(said[told:])
    return np.nan, False, False  # it ended in an error, which is no silent failure


if __name__ == "__main__":
    found: dict[tuple[str, str], list[list[bool]]] = {}
    with threadpool_limits(1), np.errstate(all="ignore"):
        for each in cases(sys.argv[1:] == ["tuning"]):
            misfit, *warned = outcome(each)
            if not np.isnan(misfit):
                quality = "good" if misfit < GOOD else "bad" if misfit > BAD else "in between"
                for group in each.group, f"fault: {each.fault}", "all":
                    found.setdefault((quality, group), []).append(warned)
    names = "ends", "problems", "runs", "some tell warns", "run warns at the end"
    rows = [(*key, len(runs), *np.sum(runs, axis=0)) for key, runs in sorted(found.items())]
    print(Table(dict(zip(names, map(str, row), strict=True)) for row in rows))
