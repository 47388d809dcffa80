"""Our additions: `calibrate`, priors, the automatic step, and running a user's model."""

from importlib import import_module
from typing import Any

_HOMES = {"calibrate": "driver", "Calibration": "fit"}
__all__ = ["Calibration", "calibrate"]


def __getattr__(name: str) -> Any:
    """These load on first use. A worker process needs neither, and starts twice as fast."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
