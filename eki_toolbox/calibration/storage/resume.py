"""The checkpoint of a call to `calibrate`: whether it is this call's, and going on from it."""

from pathlib import Path
from typing import Any

import numpy as np

from eki_toolbox.calibration.loop import Inversion
from eki_toolbox.calibration.storage import checkpoint
from eki_toolbox.calibration.storage.journal import Journal
from eki_toolbox.data.matching import reordering
from eki_toolbox.data.observations import Data

_ROUNDING = 1e-12  # the relative difference between one computation on two CPUs, with room to spare


def _close(ours: Any, theirs: Any) -> bool:
    """Whether two settings are the same, but for rounding."""
    if isinstance(ours, list) and isinstance(theirs, list):
        return len(ours) == len(theirs) and all(map(_close, ours, theirs))
    if isinstance(ours, float) and isinstance(theirs, float):
        return bool(np.isclose(ours, theirs, _ROUNDING, 0))
    return ours == theirs


def _variances(data: Data) -> Any:
    return data.noise_cov if data.noise_cov.ndim == 1 else data.noise_cov.diagonal()


def _same_y(ours: Data, theirs: Data) -> bool:
    """A value may differ in its last bits. A small one may also carry the rounding error of the
    large ones, but only as far as that is nothing beside its noise."""
    if not np.array_equal(ours.observed, theirs.observed):
        return False
    size = np.abs(ours.y)
    own = max(4 * ours.form.eps, 1e-14) * size
    shared = np.minimum(_ROUNDING * size.max(), 1e-3 * np.sqrt(_variances(ours)))
    close = np.abs(ours.y - theirs.y) <= np.maximum(own, shared)
    found = reordering(ours.form, theirs.form)
    return bool(close.all()) and found is not None and bool((found == np.arange(ours.size)).all())


def _same_noise(ours: Data, theirs: Data) -> bool:
    if ours.noise_cov.shape != theirs.noise_cov.shape:
        return False
    scale, change = 1 / np.sqrt(_variances(ours)), abs(ours.noise_cov - theirs.noise_cov)
    change = change * (scale[:, None] if change.ndim == 2 else scale) * scale
    return change.max() <= max(4 * ours.noise_eps, _ROUNDING)


def _difference(
    fresh: Inversion, sizes: list[int], stored: dict[str, Any], data: Data
) -> str | None:
    """The first thing that matters in which a call differs from the one that wrote a checkpoint."""
    ours, call = fresh.state(), stored.get("calibration")
    if not call:
        return "priors"
    automatic = fresh.settings.automatic
    draws_nothing = automatic or ours["method"] == "uki"
    same_y = _same_y(fresh.data, data)
    agreement = {
        "priors": _close(ours["calibration"]["priors"], call["priors"]),
        "dt": _close(ours["dt"], stored["dt"]),
        "method": automatic or ours["method"] == stored["method"],
        "members": len(stored["members"]) in sizes,
        "momentum": automatic or _close(ours["momentum"], stored["momentum"]),
        "y": same_y,
        "noise_cov": same_y and _same_noise(fresh.data, data),
        "seed": draws_nothing or ours["calibration"]["seed"] == call["seed"],
        "regularize": ours["calibration"]["regularize"] == call.get("regularize", False),
    }
    return next((name for name, same in agreement.items() if not same), None)


def save(path: Path, loop: Inversion, journal: Journal) -> None:
    journal.restart(checkpoint.write(path, loop.history, loop.state()))


def resumed(path: Path, fresh: Inversion, sizes: list[int]) -> tuple[Inversion, Journal]:
    """The stored fit if the file exists, and else the `fresh` one, with its journal.

    `sizes` are the numbers of members that a stored fit may have.
    """
    if not path.exists():
        journal = Journal(path, "")
        save(path, fresh, journal)  # this finds a bad path before the first model run
        return fresh, journal
    stored = checkpoint.read(path)
    data = Data.restore(stored)
    if name := _difference(fresh, sizes, stored, data):
        raise ValueError(
            f"checkpoint {path} belongs to a run with different {name}: "
            "repeat that call, or name another file"
        )
    data.form = fresh.data.form  # a file holds an unusual label only as text
    loop = Inversion.restore(stored, data, momentum=fresh.settings.momentum)
    return loop, Journal(path, stored["journal"])
