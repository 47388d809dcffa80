"""`eki.EKI`, `eki.ETKI` and `eki.UKI`, which check their arguments and start the loop."""

import os
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eki import checks
from eki.checks import Schedule, TimeStep
from eki.linalg import covariance_root
from eki.methods import EnsembleMethod, Method, Unscented
from eki.updates import sigma_points
from eki_toolbox.calibration import localizing, rules
from eki_toolbox.calibration.loop import Inversion
from eki_toolbox.calibration.memory import require_step
from eki_toolbox.calibration.rules import FUNCTION, Default, Settings
from eki_toolbox.data.observations import Data
from eki_toolbox.data.starts import read_ensemble, read_gaussian
from eki_toolbox.extensions.correlation import ByCorrelation
from eki_toolbox.extensions.distance import Localization

CheckedInversion = Inversion  # its name in earlier releases
_RECURSIVE = Default("recursive")

_OF_BOTH = """
    Call `ask` and `tell` in a loop of your own, or call `run`. A run that ends far from the data
    gives a warning, although one of fewer than four iterations may not. The spread of the members
    is an error bar only for ETKI without momentum, when the time steps have summed to 1. It is
    exact there for a linear model and many members.

    Args:
        ensemble: The first members, as (members, parameters). Draw them from the prior.
        y: The observations. They may have any shape, labels and gaps: see docs/data.md.
        noise_cov: The variance of their noise, or a variance for each, or a covariance matrix.
        dt: The time step. It is a positive number, or a function from j = 1, 2, … to Δtⱼ, or
            `"auto"` for a trust-region search for the best fit, or `"misfit"` for steps that
            follow the misfit and end when they sum to 1.
        momentum: `"none"`, the paper's `"original"` or `"recursive"`, a constant in [0, 1), a
            function from j = 1, 2, … to λⱼ, or `"auto"` for ours. `dt="auto"` uses none. With
            `dt="misfit"` the default is `"none"`, and any other gives a warning.
        seed: A whole number or a Generator. It matters only when failed members are redrawn.
        localization: For more parameters than members, an `eki.Localization`, or `"correlation"`,
            which needs no coordinates. See docs/localization.md.
        inflation: A number of at least 1, which multiplies the members' distances from their mean
            after each update. Use it with `momentum="none"`.
"""


def _warn_of_spread(settings: Settings, method: Method, members: int, outputs: int) -> None:
    """Warn of options that spoil the spread of an unknown that no observation sees."""
    if getattr(method, "inflation", 1) != 1 and settings.momentum not in ("none", 0):
        checks.warn(
            f"inflation compounds with momentum={settings.momentum!r}, so the spread does not grow "
            "by the factor that you gave. It can grow without bound where the data say nothing. "
            'Pass momentum="none"'
        )
    by_correlation = isinstance(getattr(method, "taper", None), ByCorrelation)
    if by_correlation and members < (enough := ByCorrelation.members_for(outputs)):
        checks.warn(
            f'localization="correlation" with {outputs:,} observations and {members} members '
            "shrinks the spread even of unknowns that no observation sees, so it is no error bar. "
            f"Use at least {enough} members, or localize by distance"
        )


class _FromEnsemble(Inversion):
    _name: str

    def __init__(
        self,
        ensemble: ArrayLike,
        y: Any,
        noise_cov: Any,
        *,
        dt: TimeStep | str = 1.0,
        momentum: Schedule | None = _RECURSIVE,
        seed: int | np.random.Generator | None = None,
        localization: Localization | str | None = None,
        inflation: float = 1.0,
    ) -> None:
        members, rows, columns = read_ensemble(ensemble)
        settings = Settings.checked(self._name, dt, momentum)
        plain = EnsembleMethod(self._name == "etki", int(checks.generator(seed).integers(2**63)))
        if settings.automatic:
            localizing.refuse(localization, inflation, 'dt="auto"')
        data = Data.read(y, noise_cov)
        data.members = rows
        method = localizing.extended(plain, localization, inflation, columns, data)
        require_step(len(members), members.shape[1], data.size, getattr(method, "taper", None))
        checks.warn_if_equal(members)
        _warn_of_spread(settings, method, len(members), len(data.y))
        super().__init__(settings, method, rules.start(settings, method, members), data)


class EKI(_FromEnsemble):
    __doc__ = f"""Ensemble Kalman inversion with Nesterov momentum: the paper's Algorithm 1.
    {_OF_BOTH}
    >>> import numpy as np
    >>> import eki
    >>> ensemble = np.random.default_rng(0).normal(size=(10, 2))
    >>> inversion = eki.EKI(ensemble, y=[3.0, 1.0], noise_cov=1e-4)
    >>> for _ in range(10):
    ...     a, b = inversion.ask().T
    ...     inversion.tell(np.column_stack([a + b, a - b]))
    >>> inversion.mean.round(2)
    array([2., 1.])
    """
    _name = "eki"


class ETKI(_FromEnsemble):
    __doc__ = f"""Ensemble transform Kalman inversion: the paper's Algorithm 2.

    It differs from `EKI` only in that the spread shrinks as Bayes' rule says, and no faster.
    {_OF_BOTH}
    Here one unknown is measured once, with a noise of 0.1. The spread ends at that noise.

    >>> import numpy as np
    >>> import eki
    >>> ensemble = np.random.default_rng(0).normal(size=(50, 1))
    >>> inversion = eki.ETKI(ensemble, y=[1.0], noise_cov=0.1**2, dt="misfit")
    >>> history = inversion.run(lambda member: member, iterations=50)
    >>> print(inversion.finished, inversion.mean.round(1), inversion.ensemble.std().round(2))
    True [1.] 0.1
    """
    _name = "etki"


class UKI(Inversion):
    """Unscented Kalman inversion: the paper's Algorithm 3.

    It places its own members: a central one, and two for each parameter. Their spread is no error
    bar. Call `ask` and `tell`, or `run`. A run that ends far from the data gives a warning.

    Args:
        mean: The first estimate of the parameters.
        cov: Its variance, or variances, or a covariance matrix, which may be semidefinite. If both
            have labels, they are paired by label.
        y: The observations. They may have any shape, labels and gaps: see docs/data.md.
        noise_cov: The variance of their noise, or a variance for each, or a covariance matrix.
        dt: A positive number, a function from j = 1, 2, … to Δtⱼ, or `"auto"`, as for `EKI`.
        momentum: As for `EKI`.
        alpha: A number in (0, 1]. Below 1 it pulls each step back towards `mean`.
        localization: UKI has none, and refuses any value but the default.
        inflation: UKI has none either.

    >>> import eki
    >>> inversion = eki.UKI(mean=[0.0, 0.0], cov=1.0, y=[3.0, 1.0], noise_cov=1e-4)
    >>> history = inversion.run(lambda u: [u[0] + u[1], u[0] - u[1]], iterations=10)
    >>> inversion.mean.round(2)
    array([2., 1.])
    """

    def __init__(
        self,
        mean: ArrayLike,
        cov: ArrayLike,
        y: Any,
        noise_cov: Any,
        *,
        dt: TimeStep | str = 1.0,
        momentum: Schedule | None = _RECURSIVE,
        alpha: float = 1.0,
        localization: None = None,
        inflation: float = 1.0,
    ) -> None:
        localizing.refuse(localization, inflation, "UKI")
        settings = Settings.checked("uki", dt, momentum)
        if not (checks.is_number(alpha) and 0 < alpha <= 1):
            raise ValueError(f"alpha must be a number in (0, 1], not {alpha!r}")
        if settings.automatic and alpha != 1:
            raise ValueError('alpha must be 1 with dt="auto", which makes no prediction step')
        (mean, cov), data = read_gaussian(mean, cov), Data.read(y, noise_cov)
        require_step(2 * len(mean) + 1, len(mean), data.size)
        root = covariance_root("cov", cov)
        method = Unscented(mean, np.ascontiguousarray(root), float(alpha))
        checks.warn_if_equal(members := sigma_points(mean, root))
        super().__init__(settings, method, rules.start(settings, method, members), data)


CLASSES: dict[str, type[Inversion]] = {"eki": EKI, "etki": ETKI, "uki": UKI}


def load(
    path: str | os.PathLike[str], *, momentum: Schedule | None = None, dt: TimeStep | None = None
) -> Inversion:
    """The `EKI`, `ETKI` or `UKI` that `save` wrote, which goes on with the settings that it had.

    Args:
        path: The checkpoint. For one that `calibrate` wrote, use `load_fit`.
        momentum: A file cannot hold a function, so if the momentum was one, pass it again.
        dt: Likewise, the time step if it was a function.
    """
    from eki_toolbox.calibration.storage import checkpoint  # xarray is slow to load

    state, given = checkpoint.read(path), {"dt": dt, "momentum": momentum}
    if state["dt"] == "auto":  # it uses no momentum, so it needs no function again
        Settings.checked(state["method"], "auto", given.pop("momentum"))
    for name, value in given.items():
        if state[name] == FUNCTION and not callable(value):
            raise ValueError(
                f"this checkpoint's {name} was a function, which a file cannot hold: "
                f"pass the same one again, as in eki.load(path, {name}=schedule)"
            )
        if state[name] != FUNCTION and value is not None:
            raise ValueError(f"this checkpoint has {name}={state[name]!r}: pass no other")
    return CLASSES[state["method"]].restore(state, Data.restore(state), **given)
