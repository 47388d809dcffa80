"""Compare regenerated results with the committed ones, to a tolerance that holds on any CPU."""

import subprocess
import tempfile
from contextlib import suppress
from itertools import product
from pathlib import Path

import numpy as np
import xarray as xr

from eki_replication.evidence import race
from eki_replication.experiments import results
from eki_replication.experiments.engine import project

RELATIVE = 1e-4  # other CPUs' rounding moves the paper's experiments by about 1e-7
_LOG_COST = 0.1  # how far the mean of ln 2J may move where trials stray
_DIVERGED = 0.05  # and how far the share of the trials that diverge

# These parts of one result amplify rounding, so that a last bit can send a trial another way.
# This share of a variable's values may differ by any amount, but the conclusions must survive.
_SENSITIVE, _SENSITIVE_PARTS, _STRAYS = "08_beyond_the_paper", ("steps", "fits"), 0.15

Parts = dict[str, xr.Dataset]


def _best_cost(steps: xr.Dataset) -> xr.DataArray:
    return race.mean_curve(steps).fillna(np.inf).min("factor")


def _diverged(fits: xr.Dataset) -> xr.DataArray:
    return (fits["status"] == "diverged").mean(["width", "curve", "trial"])


def _momentum_conclusions(new: Parts, old: Parts) -> list[str]:
    """What that chapter concludes from its very long steps and from its curve fits."""
    changed = []
    if not np.allclose(_best_cost(new["steps"]), _best_cost(old["steps"]), 0, _LOG_COST):
        changed.append("the cost at the best time step")
    if (abs(_diverged(new["fits"]) - _diverged(old["fits"])) > _DIVERGED).any():
        changed.append("the share of the curve fits that diverge")
    for width, variable in product(old["fits"]["width"].values, ["final_cost", "distance"]):
        now = race.against_plain(new["fits"].sel(width=width), variable)
        then = race.against_plain(old["fits"].sel(width=width), variable)
        apart = np.maximum(now["ratio"] / then["ratio"], then["ratio"] / now["ratio"])
        if (apart > now["margin"] * then["margin"]).any():  # the two intervals do not overlap
            changed.append(f"the effect on the {variable} of curve fits of width {width:g}")
    return changed


def _wrong_values(actual: xr.Variable, expected: xr.Variable) -> tuple[int, int]:
    """How many values differ, and how many were compared."""
    if expected.dtype.kind != "f":
        return int(np.sum(actual.values != expected.values)), expected.size
    same = np.isclose(actual.values, expected.values, RELATIVE, 1e-9, equal_nan=True)
    padding = np.isnan(actual.values) & np.isnan(expected.values)
    return int(np.sum(~same)), int(np.sum(~padding))


def differences(name: str, new: xr.Dataset, old: xr.Dataset) -> list[str]:
    """How `new` departs from `old`. An empty list means that it does not."""
    if results.parameters_of(new) != results.parameters_of(old):
        return ["the parameters differ"]
    if odd := sorted(map(str, new.variables.keys() ^ old.variables.keys())):
        return [f"only one of the two has {', '.join(odd)}"]
    found = []
    for variable, expected in old.variables.items():
        actual = new.variables[variable]
        if actual.sizes != expected.sizes:
            found.append(f"{variable} has sizes {dict(actual.sizes)}, not {dict(expected.sizes)}")
            continue
        wrong, total = _wrong_values(actual, expected)
        sensitive = name == _SENSITIVE and str(variable).split("_")[0] in _SENSITIVE_PARTS
        if wrong > (_STRAYS * total if sensitive and variable in old.data_vars else 0):
            found.append(f"{variable} differs in {wrong:,} of {total:,} values")
    if name == _SENSITIVE and not found:
        changed = _momentum_conclusions(results.split(new), results.split(old))
        found = [f"{conclusion} has changed" for conclusion in changed]
    return found


def committed(root: Path, name: str) -> xr.Dataset | None:
    """The result in git's last commit, since an earlier run may have replaced the file.

    Where git has no such result, the file has to do. None if there is no readable one either.
    """
    file = project.result_file(root, name)
    with tempfile.TemporaryDirectory() as folder, suppress(ValueError):
        with suppress(OSError, subprocess.CalledProcessError):
            show = "git", "show", f"HEAD:./results/{file.name}"
            content = subprocess.check_output(show, cwd=root, stderr=subprocess.DEVNULL)
            (file := Path(folder, file.name)).write_bytes(content)
        return results.load(file)
    return None


def verdict(found: dict[str, list[str]], list_all: bool) -> list[str]:
    """The closing lines of a run, from the differences of each result that it has compared."""
    lines = [
        f"{name} DIFFERS: {'; '.join(each)}" if each else f"{name} matches the committed result"
        for name, each in sorted(found.items())
        if each or list_all
    ]
    if wrong := sum(map(bool, found.values())):
        lines += [f"The results DIFFER from the committed ones ({wrong} of {len(found)} compared)."]
    elif found:
        lines += [
            f"The results agree with the committed ones up to rounding ({len(found)} compared)."
        ]
    return lines
