"""The format of a checkpoint: every key that it may hold, and how older formats are read.

Classes name their keys by hand in `state` and `restore`, so their fields can change without
changing a file. A new key needs a line here and in docs/models.md, and a new `VERSION` if
the present one has been released. A key never changes its meaning.
"""

from typing import Any

import numpy as np

from eki_toolbox.stepping.history import Event

VERSION = 4

HISTORY = ("cost", "mean", "failed", "dt", "momentum")  # a variable each, in `Record`'s order
_LINEAR_MODEL = ("point", "residual", "slopes", "noise", "residual_error", "slope_errors", "length")


def _parts(whole: str, parts: tuple[str, ...], since: int) -> dict[str, int]:
    return {f"{whole}_{part}": since for part in parts}


# Each key, with the first format that has it.
KEYS = {
    # What the user chose
    "method": 1,
    "dt": 1,
    "momentum": 1,
    "calibration": 1,
    # The data
    "y": 1,
    "noise_cov": 1,
    "noise_columns": 2,
    "noise_starts": 2,
    "form": 2,
    "labels": 4,
    # What the history's variables leave out
    "events": 3,
    "extra_runs": 3,
    "journal": 3,
    "doubt": 3,
    "told": 4,
    # EKI and ETKI, or else UKI
    "entropy": 1,
    "transform": 2,  # no longer written: it follows from "method"
    "prior_mean": 1,
    "prior_root": 1,
    "alpha": 1,
    # Inflation and localization, where they are used
    "inflation": 3,
    "localization": 3,
    "parameter_coords": 3,
    "observation_coords": 3,
    "radius": 3,
    "period": 3,
    # Every rule
    "ensemble": 1,
    "members": 1,
    "estimate": 1,
    # A constant dt, or dt="misfit"
    "age": 1,
    "steps": 2,
    "last_cost": 2,
    "momentum_rule": 3,
    "last_update": 3,
    "time": 3,
    "last_members": 2,
    "last_misfits": 2,
    # dt="auto". The key of a whole holds null while there is no such thing.
    **_parts("auto", ("model", "anchor", "bend", "best"), 2),
    **_parts("auto_coordinates", ("origin", "basis", "knees", "reach"), 2),
    **_parts("auto_model", _LINEAR_MODEL, 2),
    **_parts("auto_anchor", _LINEAR_MODEL, 2),
    **_parts("auto_bend", ("direction", "rates"), 2),
    **_parts("auto_best", ("member", "outputs", "cost", "jitter"), 2),
    **_parts("auto", ("points", "regularize", "cloud", "rough", "hessian", "use_hessian"), 2),
    **_parts("auto", ("promise", "radius", "strikes", "calm", "iteration"), 2),
    **_parts("auto", ("auditing", "rippled"), 3),
    # The model runs for the error bars
    **_parts("final", ("member", "outputs", "runs", *_LINEAR_MODEL), 2),
    "final_rippled": 3,
}

# Arrays that are NetCDF variables of their own, with their dimensions where those have names.
# Every other array is packed into one variable, since each variable takes milliseconds to write.
VARIABLES = {
    "ensemble": ("member", "parameter"),
    "members": ("member", "parameter"),
    "estimate": ("parameter",),
    "y": ("output",),
    "noise_cov": None,
    "noise_columns": None,
    "noise_starts": None,
    "form": None,
    "labels": None,
}


def upgraded(values: dict[str, Any], version: int) -> dict[str, Any]:
    """What was read from a file of this `version`, with the keys that it leaves to be derived."""
    history, derived = values["history"], dict[str, Any]()
    costs = history["cost"]
    if version < 2:
        derived["steps"] = len(costs)
        derived["last_cost"] = costs[-1] if len(costs) else np.inf
    if version < 3:
        signs = [history["dt"] == 0, np.isinf(costs)]
        derived["events"] = np.select(signs, [Event.STOPPED, Event.RETREATED], Event.UPDATED)
        derived["extra_runs"] = np.zeros(len(costs), int)
        derived["extra_runs"][-1:] = values.get("final_runs", 0)
    return derived | values
