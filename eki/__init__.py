"""Ensemble Kalman inversion with Nesterov momentum, after Vernon, Bach and Dunbar (2025).

This package is the paper. Start with `algorithm.py`, and then read `updates.py`.

The rest of this file only forwards names. The classes and functions for fitting your own model
live in `eki_toolbox`, which is loaded when you first use one of them.
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from eki.algorithm import invert
from eki.failures import UpdateError

if TYPE_CHECKING:
    from eki_toolbox.calibration.driver import calibrate, load_fit
    from eki_toolbox.calibration.inversions import EKI, ETKI, UKI, load
    from eki_toolbox.calibration.priors import Prior
    from eki_toolbox.extensions.distance import Localization
    from eki_toolbox.extensions.momentum import Momentum

__version__ = "0.3.0"

__all__ = [
    "EKI",
    "ETKI",
    "UKI",
    "Localization",
    "Momentum",
    "Prior",
    "UpdateError",
    "calibrate",
    "invert",
    "load",
    "load_fit",
]

_IN_THE_TOOLBOX = {
    "calibration.driver": ["calibrate", "load_fit"],
    "calibration.inversions": ["EKI", "ETKI", "UKI", "load"],
    "calibration.priors": ["Prior"],
    "extensions.distance": ["Localization"],
    "extensions.momentum": ["Momentum"],
}


def _moved(old: str, new: str, names: str) -> dict[str, str]:
    return {f"{old}.{name}": f"{new}.{name}" for name in names.split()}


# Where each module of an earlier release is now. What is inside a package has moved with it.
_MOVED = {
    **_moved("eki", "eki_toolbox", "calibration extensions files"),
    **_moved("eki", "eki_toolbox.stepping", "history inversion scheme"),
    "eki.momentum": "eki_toolbox.extensions.momentum",
    "eki_toolbox.calibration.data": "eki_toolbox.data",
    "eki.problems.curve_fits": "eki_replication.studies.curve_fits",
    "eki.problems.darcy.nodes": "eki_replication.studies.darcy_nodes",
    "eki.problems.suite": "eki_replication.legacy.suite",
    "eki.replication": "eki_replication",
}
for _folder, _names in {
    "chapters": "formula notebook parameters prose",
    "command": "cli",
    "evidence": "authors claims curves headlines published race tables verdicts",
    "experiments": "engine experiment results sweep",
    "legacy": "baselines nudged profiles rivals",
    "pictures": "effects landscape look plots sliders",
    "studies": "accelerators contender controls hybrids truths tuning unseen",
}.items():
    _MOVED |= _moved("eki_replication", f"eki_replication.{_folder}", _names)


def _new_name(name: str) -> str:
    for old, new in _MOVED.items():
        if f"{name}.".startswith(f"{old}."):
            return _new_name(new + name.removeprefix(old))
    return name


class _Forwarder:
    """Makes the import of an old path give the very module that the new path gives."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if (new := _new_name(name)) == name or (real := find_spec(new)) is None:
            return None
        loader: Any = self
        is_package = real.submodule_search_locations is not None
        return ModuleSpec(name, loader, origin=real.origin, is_package=is_package)

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, placeholder: Any) -> None:
        sys.modules[placeholder.__name__] = import_module(_new_name(placeholder.__name__))

    def get_code(self, name: str) -> Any:  # for `python -m`
        real: Any = find_spec(_new_name(name))
        return real.loader.get_code(real.name)


sys.meta_path.insert(0, _Forwarder())


def __getattr__(name: str) -> Any:
    for module, names in _IN_THE_TOOLBOX.items():
        if name in names:
            return getattr(import_module(f"eki_toolbox.{module}"), name)
    if name == "problems" or f"eki.{name}" in _MOVED:
        return import_module(f"eki.{name}")
    raise AttributeError(f"module 'eki' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__, "problems"})
