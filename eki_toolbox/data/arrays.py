"""Read numbers from any container. Whatever marks a value as missing becomes NaN."""

import sys
from typing import Any

import numpy as np

from eki import checks
from eki.checks import Array

_PLAIN = (float, int, np.number)


def is_a(value: object, module: str, *names: str) -> bool:
    """`isinstance`, without loading a slow library that the user has not loaded."""
    return any(isinstance(value, getattr(sys.modules.get(module), name, ())) for name in names)


def is_sparse(value: object) -> bool:
    return is_a(value, "scipy.sparse", "sparray", "spmatrix")


def all_plain(items: Any) -> bool:
    """Whether these are all ordinary numbers."""
    return all(issubclass(kind, _PLAIN) for kind in set(map(type, items)))


def _unmasked(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return value if all_plain(value) else [_unmasked(item) for item in value]
    if is_a(value, "pandas.api.typing", "NAType"):
        return np.nan
    if is_a(value, "pandas", "Series", "DataFrame"):
        value = value.to_numpy()  # NumPy's probing for attributes would make it hash its labels
    array = np.asanyarray(value)
    if hasattr(array, "mask") and array.dtype.kind not in "cmM":
        gap: Any = np.nan if array.dtype.kind in "biuf" else None
        array = np.where(np.asarray(array.mask), gap, np.asarray(array))
    if array.dtype == object and (array.ndim or array.item() is not value):
        return _unmasked(array.tolist())
    return array if array.ndim else array[()]


def floats(name: str, value: Any) -> Array:
    """`value` as a float64 array, which may share its memory. Masked, NA and None mean NaN."""
    try:
        value = _unmasked(value)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a regular array of real numbers: {error}") from None
    return checks.as_floats(name, value)


def precision(value: Any) -> float:
    """The relative rounding error of the type in which these numbers came."""
    kinds = value.dtypes if is_a(value, "pandas", "DataFrame") else [getattr(value, "dtype", None)]
    single = any(getattr(kind, "type", None) is np.float32 for kind in kinds)
    return 2.0**-23 if single else 2.0**-52
