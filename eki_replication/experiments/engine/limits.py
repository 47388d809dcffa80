"""The largest requests that are accepted. They keep a run within a few GB of memory."""

from typing import Any

from eki import checks

MOST = {"trials": 20_000, "iterations": 100_000, "members": 5_000}
MOST_PER_CURVE = 2_000_000  # trials × iterations
MOST_PER_SWEEP = 50_000_000  # curves × trials × iterations


def within(name: str, value: float, limit: int) -> None:
    """Refuse a size above its limit."""
    if value > limit:
        shown = f"{value:,}" if isinstance(value, int) else f"{value:.7g}"
        raise ValueError(f"{name} = {shown} is too large for memory: the limit is {limit:,}")


def size(name: str, value: Any) -> int:
    """A valid number of trials, iterations or members."""
    number = checks.count(name, value, 2 if name == "members" else 1)
    within(name, number, MOST[name])
    return number


def curve(trials: int, iterations: int) -> None:
    """Refuse a curve with too many values."""
    within("trials × iterations", trials * iterations, MOST_PER_CURVE)
