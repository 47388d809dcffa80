"""Turn what users pass into clean float64 arrays and numbers, or say what is wrong with it."""

import difflib
import inspect
import math
import warnings
from collections.abc import Callable, Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
TimeStep = float | Callable[[int], float]
Schedule = str | float | Callable[[int], float]

SCHEDULES = ("none", "original", "recursive")
PACKAGES = ("eki", "eki_toolbox", "eki_replication")  # whose code is not the user's
_NOT_REAL = (np.complexfloating, np.datetime64, np.timedelta64)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """A warning that points at the user's line, however deep in our packages it arises."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in PACKAGES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def warn_if_equal(members: Array) -> None:
    if (members == members[0]).all():
        warn("all members are equal, so no update can move them: give them a spread")


def as_floats(name: str, value: Any) -> Array:
    """`value` as a C-ordered float64 array, which may share its memory. Masked means NaN."""
    if isinstance(value, list | tuple) and any(map(np.ma.isMaskedArray, value)):
        value = [as_floats(name, part) for part in value]  # NumPy would drop their masks
    try:
        array = np.asarray(value)
        kinds = set(map(type, array.flat)) if array.dtype == object else {array.dtype.type}
        for kind in kinds:
            if issubclass(kind, _NOT_REAL):  # NumPy would convert these, and lose their meaning
                raise TypeError(f"got {kind.__name__}")
        if isinstance(value, np.ma.MaskedArray):
            array = np.ma.filled(value.astype(float), np.nan)
        return np.asarray(array, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a regular array of real numbers: {error}") from None


def finite(name: str, value: ArrayLike) -> Array:
    """A private copy of `value`, which must be finite and not empty."""
    array = as_floats(name, value).copy()
    if array.size == 0:
        raise ValueError(f"{name} is empty")
    if not np.isfinite(array).all():
        index = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0].tolist()
        raise ValueError(f"{name} must be finite, but has NaN or infinity at index {index}")
    return array


def vector(name: str, value: ArrayLike) -> Array:
    """A finite vector. A number, a single row and a single column all count as one."""
    array = finite(name, value)
    if sum(length > 1 for length in array.shape) > 1:
        raise ValueError(f"{name} must be a vector, but has shape {array.shape}")
    return array.ravel()


def covariance(name: str, value: ArrayLike, size: int) -> Array:
    """A vector of `size` variances where `value` is diagonal, else a symmetric matrix."""
    array = finite(name, value)
    if array.shape not in ((), (size,), (size, size)):
        raise ValueError(
            f"{name} must be a variance, or have shape ({size},) or ({size}, {size}), "
            f"but has shape {array.shape}"
        )
    variances = array.diagonal().copy() if array.ndim == 2 else np.full(size, array)
    if (variances < 0).any():
        raise ValueError(f"{name} has a negative variance at index {variances.argmin()}")
    if array.ndim < 2 or np.count_nonzero(array) == np.count_nonzero(variances):
        return variances
    scale = np.sqrt(variances)
    if (np.abs(array - array.T) > 1e-6 * np.outer(scale, scale)).any():
        raise ValueError(f"{name} must be symmetric")
    return (array + array.T) / 2


def is_number(value: object) -> bool:
    """Whether `value` is one finite real number. True and False are not."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def time_step(dt: Any) -> TimeStep:
    """A positive Δt, or a function from j to Δtⱼ."""
    if not (callable(dt) or (is_number(dt) and dt > 0)):
        raise ValueError(f"dt must be a positive number or a function of j, not {dt!r}")
    return dt if callable(dt) else float(dt)


def momentum(value: Any, names: Iterable[str] = SCHEDULES) -> Schedule:
    """One of these names, a constant λ, or a function from j to λⱼ."""
    if value is None or callable(value):
        return "none" if value is None else value
    if isinstance(value, str) and value != "constant":
        return choice("momentum", value, names)
    if not (is_number(value) and 0 <= value < 1):
        raise ValueError(f"a constant momentum must be a number in [0, 1), not {value!r}")
    return float(value)


def number_at(name: str, setting: Any, j: int) -> float:
    """The value at iteration j of a setting that is a number, or the user's function of j."""
    if not callable(setting):
        return setting
    try:
        if is_number(value := setting(j)):
            return float(value)
    except OverflowError:
        raise ValueError(f"{name}({j}) is too large for floating point: give it a limit") from None
    raise ValueError(f"{name}({j}) must be a finite number, but is {value!r}")


def dt_at(dt: TimeStep, j: int) -> float:
    """The time step of update number j."""
    if (value := number_at("dt", dt, j)) <= 0:
        raise ValueError(f"dt({j}) must be positive, but is {value!r}")
    return value


def flag(name: str, value: Any) -> bool:
    """True or False, for which 1, 0 and None may stand. Text is refused: "False" would be true."""
    if not (value is None or (isinstance(value, Integral | np.bool_) and value in (0, 1))):
        raise ValueError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def count(name: str, value: Any, least: int) -> int:
    """A whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def choice(name: str, value: object, options: Iterable[str]) -> str:
    """One of `options`. The error suggests the nearest."""
    options = list(options)
    if isinstance(value, str) and value in options:
        return value
    nearest = difflib.get_close_matches(str(value).lower(), options, n=1, cutoff=0)[0]
    raise ValueError(
        f"unknown {name} {value!r}: did you mean {nearest!r}? Choose from {', '.join(options)}"
    )


def generator(seed: Any) -> np.random.Generator:
    """NumPy's `default_rng`, with an error that names the argument."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise ValueError(
            f"seed must be None, a whole number of at least 0 or a Generator, not {seed!r}"
        ) from None
