"""Priors in physical units, and the transforms that keep a parameter within its bounds."""

import math
from collections import defaultdict
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, logit

from eki import checks
from eki.checks import Array
from eki_toolbox.data.arrays import floats
from eki_toolbox.data.forms import Block, plain, read_whole
from eki_toolbox.data.labels import likeness, with_labels
from eki_toolbox.data.matching import positions
from eki_toolbox.data.starts import read_table

_WIDEST = 30.0  # a logit-normal any wider sits on its bounds, to the precision of floating point
_NARROW = 1e-5  # a deviation so small beside the distance to the bound sees a straight transform
_OUT_OF_REACH = 1e15  # deviations. A bound so far from the mean does not bend the prior
_LOPSIDED = 1e150  # a deviation so many times the distance to the bound cannot be squared


@lru_cache(1024)
def _logit_normal(mean: float, std: float) -> tuple[float, float] | None:
    """The μ and σ for which expit(μ + σz) has this mean, at most ½, and this deviation."""
    from scipy.optimize import brentq  # slow to load

    narrow = std / (mean * (1 - mean))
    if narrow < _NARROW:
        return logit(mean), narrow
    z = np.linspace(-30, 30, 6001)
    weights = np.exp(-(z**2) / 2) / np.exp(-(z**2) / 2).sum()

    def location(sigma: float) -> float:
        return brentq(lambda mu: weights @ expit(mu + sigma * z) - mean, -2000, 1)

    def excess(sigma: float) -> float:
        return np.sqrt(weights @ (expit(location(sigma) + sigma * z) - mean) ** 2) - std

    if excess(_WIDEST) < 0:
        return None
    sigma = brentq(excess, 1e-6, _WIDEST)
    return location(sigma), sigma


def _refuse_covariance(mean: Array, std: Array) -> None:
    """A covariance matrix as `std` would make a square table of parameters from a vector."""
    if std.ndim != 2 or not mean.size < std.size == len(std) ** 2 or not np.isfinite(std).all():
        return
    symmetric = np.allclose(std, std.T, 1e-6, 0) and np.ptp(std) > 0
    if symmetric and np.linalg.eigvalsh(std)[0] > -1e-6 * std.max():
        message = (
            "std looks like a covariance matrix, but a Prior holds only independent numbers. Pass "
            "np.sqrt(np.diag(covariance)). For a square table of them, give mean that shape too"
        )
        if mean.size > 1 or std.min() <= 0:
            raise ValueError(message)
        checks.warn(message)


def _broadcast(given: dict[str, Any]) -> tuple[dict[str, Array], Block]:
    """The arguments in the form of the largest, matched by label where they have labels."""
    forms, values = {}, {}
    for name, value in given.items():
        form, values[name] = read_whole(name, value)
        if not (isinstance(form, Block) and form.size):
            raise ValueError(f"{name} must be a number or an array of them, not {value!r}")
        forms[name] = form
    _refuse_covariance(values["mean"], values["std"].reshape(forms["std"].shape))
    largest = max(forms, key=lambda name: (forms[name].size, len(forms[name].axes)))
    wanted = forms[largest]
    for name, form in forms.items():
        found = positions(wanted, form, (largest, name), broadcast=True)
        wanted = with_labels(wanted, form.axes)
        values[name] = values[name][found].reshape(wanted.shape)
        values[name].flags.writeable = False
    return values, replace(wanted, attrs={})


class _Transform(NamedTuple):
    """x = μ ± σz is the logarithm of the distance to one bound, or its logit between two."""

    bound: float  # the nearer one. Without any it is infinite, and the value is μ + σz
    direction: int  # from it to the mean
    width: float  # between the bounds
    mu: float
    sigma: float


@dataclass(frozen=True, eq=False)
class Prior:
    """What is known of one parameter beforehand: its mean, standard deviation and bounds.

    With no bound the prior is a normal distribution. With one bound it is log-normal, which means
    that the logarithm of the distance from the bound is normal. With two bounds it is
    logit-normal, which means that ln((x − lower) / (upper − x)) is normal. In each case it has the
    mean and the standard deviation that you give. A very distant bound, such as 1e20, acts as none.

    If any argument is an array, the parameter is an array of independent numbers, with the shape
    of the largest argument. Smaller arrays are broadcast as in NumPy, and arrays with labels are
    matched by their labels. For correlated parameters, fit independent ones, and multiply them
    inside your model by the Cholesky factor of the covariance.

    Args:
        mean: Your best guess. A fit starts at the prior's median, which lies between the mean and
            the nearer bound.
        std: The standard deviation of that guess. It is not a variance, and a covariance matrix is
            refused. A fit measures its steps in this unit.
        lower: A bound that the parameter always stays strictly above, or `None` for no bound.
        upper: A bound that the parameter always stays strictly below, or `None` for no bound.

    >>> import numpy as np
    >>> import eki
    >>> rate = eki.Prior(mean=2, std=0.5, lower=0)
    >>> profile = eki.Prior(mean=np.ones(12), std=0.5)
    >>> rate.shape, profile.shape
    ((), (12,))
    """

    # Below, only what users may rely on has a docstring, and so an entry in the reference.
    mean: Any
    std: Any
    lower: Any = None
    upper: Any = None
    _transform: _Transform = field(init=False, repr=False)
    _form: Block = field(init=False, repr=False, default=plain(()))
    _entries: "tuple[Prior, ...]" = field(init=False, repr=False, default=())

    @property
    def arguments(self) -> tuple[Any, Any, Any, Any]:
        # The mean, the deviation and the two bounds.
        return self.mean, self.std, self.lower, self.upper

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the parameter."""
        return np.shape(self.mean)

    @property
    def scalars(self) -> "tuple[Prior, ...]":
        # The prior of each number, with the last axis fastest.
        return self._entries or (self,)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Prior) or self.shape != other.shape:
            return False
        return self.scalars == other.scalars if self.shape else self.arguments == other.arguments

    def __hash__(self) -> int:
        return hash(self._entries or self.arguments)

    def _init_entries(self) -> None:
        given = {"mean": self.mean, "std": self.std, "lower": self.lower, "upper": self.upper}
        arrays, form = _broadcast(
            {k: v for k, v in given.items() if v is not None or k in ("mean", "std")}
        )
        object.__setattr__(self, "_form", form)
        for name, array in arrays.items():
            object.__setattr__(self, name, array)
        entries, scalar = [], cache(Prior)  # the entries are often alike
        for index in np.ndindex(self.shape):
            try:
                entries.append(scalar(**{name: float(a[index]) for name, a in arrays.items()}))
            except ValueError as error:
                raise ValueError(f"{error}, at index {list(index)}") from None
        object.__setattr__(self, "_entries", tuple(entries))

    def __post_init__(self) -> None:
        if any(isinstance(value, list | tuple) or np.ndim(value) for value in self.arguments):
            self._init_entries()
            return
        for name, absent in ("mean", None), ("std", None), ("lower", -np.inf), ("upper", np.inf):
            value = getattr(self, name)
            if absent and (value is None or (np.isscalar(value) and value == absent)):
                object.__setattr__(self, name, None)
            elif checks.is_number(value):
                object.__setattr__(self, name, float(value))
            else:
                raise ValueError(f"{name} must be a finite number, not {value!r}")
        if self.std <= 0:
            raise ValueError(f"std must be positive, not {self.std}")
        lower, upper = self._bounds()
        if lower >= upper:
            raise ValueError(f"lower ({lower}) must be below upper ({upper})")
        if not lower < self.mean < upper:
            raise ValueError(
                f"mean ({self.mean}) must lie strictly between the bounds "
                f"lower ({lower}) and upper ({upper})"
            )
        object.__setattr__(self, "_transform", self._match_moments())

    def _bounds(self, reach: float = math.inf) -> tuple[float, float]:
        """The bounds, with infinity for one that is absent or over `reach` deviations away."""
        lower = -math.inf if self.lower is None else self.lower
        upper = math.inf if self.upper is None else self.upper
        return (
            -math.inf if self.mean - lower > reach * self.std else lower,
            math.inf if upper - self.mean > reach * self.std else upper,
        )

    def _match_moments(self) -> _Transform:
        lower, upper = self._bounds(_OUT_OF_REACH)
        bound, direction = (lower, 1) if self.mean - lower <= upper - self.mean else (upper, -1)
        gap, width = abs(self.mean - bound), upper - lower
        if math.isinf(gap):
            return _Transform(bound, direction, width, self.mean, self.std)
        if math.isinf(width):
            if self.std > _LOPSIDED * gap:
                raise ValueError(
                    f"std ({self.std}) is too large for a mean ({self.mean}) that is so near to "
                    f"its bound ({bound}). Give the distance by which the mean may be wrong"
                )
            variance = math.log1p((self.std / gap) ** 2)
            mu, sigma = math.log(gap) - variance / 2, math.sqrt(variance)
            return _Transform(bound, direction, width, mu, sigma)
        if matched := _logit_normal(gap / width, self.std / width):
            return _Transform(bound, direction, width, *matched)
        raise ValueError(
            f"std ({self.std}) is more than the bounds ({lower}, {upper}) can hold at mean "
            f"{self.mean}: it must be well below {math.sqrt(gap * (width - gap)):.4g}"
        )

    def physical(self, z: ArrayLike) -> Array:
        """Turn standard normal values into values of the parameter.

        The classes `EKI`, `ETKI` and `UKI` know no bounds. To keep a parameter within its bounds,
        let them fit z, and give your model `physical(z)`. If z is drawn from the standard normal
        distribution, the result is drawn from this prior.

        Args:
            z: Numbers in the shape of the parameter. Further axes may come first, such as
                one with a row for each member. So a prior of one number takes any shape. Labels
                are matched to those of the prior's arguments.

        Returns:
            An array of the same shape, whose values lie strictly within the bounds.

        >>> import eki
        >>> eki.Prior(mean=2, std=1, lower=0).physical([-3, 0, 3]).round(2)
        array([0.43, 1.79, 7.38])
        >>> eki.Prior(mean=[1, 100], std=[0.5, 10]).physical([[0, 0], [1, -1]])
        array([[  1. , 100. ],
               [  1.5,  90. ]])
        """
        if not self.shape:
            return self._of_one_number(floats("z", z))
        values, form = read_table("z", z)
        front = values.ndim - len(self.shape)
        if values.shape[front:] != self.shape:
            raise ValueError(
                f"z must have the prior's shape {self.shape}, or further axes in front of that, "
                f"such as one for the members. But it has shape {values.shape}"
            )
        if any(likeness(own, axis) >= 1 for own in self._form.axes for axis in form.axes[:front]):
            raise ValueError("z has the prior's labels on its rows: pass the transpose")
        order = positions(self._form, Block("array", form.axes[front:]), ("the prior", "z"))
        flat, alike = values.reshape(-1, len(order))[:, order], defaultdict(list)
        for column, entry in enumerate(self.scalars):
            alike[entry].append(column)
        for entry, columns in alike.items():
            flat[:, columns] = entry.physical(flat[:, columns])
        return flat.reshape(values.shape)

    @np.errstate(over="ignore", invalid="ignore")
    def _of_one_number(self, z: Array) -> Array:
        bound, direction, width, mu, sigma = self._transform
        if math.isinf(bound):
            value = mu + sigma * z
        else:
            x = mu + direction * sigma * z
            value = bound + direction * (np.exp(x) if math.isinf(width) else width * expit(x))
            if sigma < _NARROW:  # that sum loses the digits of a value far from its bound
                value = np.where(np.abs(sigma * z) < 0.5, self._from_the_mean(z), value)
        lower, upper = self._bounds()
        return np.clip(value, np.nextafter(lower, upper), np.nextafter(upper, lower))

    def _from_the_mean(self, z: Array) -> Array:
        """The same map for a narrow prior, as a distance from the mean."""
        bound, direction, width, _, sigma = self._transform
        gap = abs(self.mean - bound)
        share, shift = gap / width, sigma**2 / 2 if math.isinf(width) else 0.0
        growth = np.expm1(direction * sigma * z - shift)
        return self.mean + direction * gap * (1 - share) * growth / (1 + share * growth)

    def tails(self) -> tuple[float, float, float]:
        # How far below and above z = 0 the tails to the bounds begin, and their decay length.
        _, direction, width, mu, sigma = self._transform
        lower, upper = (math.inf if math.isinf(b) else 2.0 for b in self._bounds(_OUT_OF_REACH))
        middle = 0 if math.isinf(width) else -direction * mu / sigma  # of a logit-normal's range
        return max(lower, -middle), max(upper, middle), 1 / sigma

    def slope(self, z: float) -> float:
        # The derivative of `physical`.
        bound, direction, width, mu, sigma = self._transform
        x = mu + direction * sigma * z
        if math.isinf(bound):
            return sigma
        if math.isinf(width):
            return sigma * math.exp(min(x, 700))
        return sigma * width * expit(x) * expit(-x)
