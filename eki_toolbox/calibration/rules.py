"""The one place that chooses a stepping rule from the user's settings, and restores it."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

from eki import checks
from eki.checks import Array, Schedule
from eki.methods import EnsembleMethod, Method, Unscented
from eki_toolbox.calibration import localizing
from eki_toolbox.calibration.automatic.coordinates import Coordinates
from eki_toolbox.calibration.automatic.rule import TrustRegion
from eki_toolbox.calibration.parameters import Parameters
from eki_toolbox.calibration.storage.released_momentum import MeanMomentum
from eki_toolbox.calibration.watched import Watched
from eki_toolbox.data.observations import Data
from eki_toolbox.extensions.localized import Localized
from eki_toolbox.extensions.misfit import LocalizedController, MisfitController
from eki_toolbox.extensions.momentum import checked_momentum, rule_for
from eki_toolbox.stepping.inversion import Rule
from eki_toolbox.stepping.scheme import Nesterov

FUNCTION = "a function"  # what a checkpoint holds in place of a schedule of the user's own


class Default(str):
    """A default value, which its type tells from the same text as a user writes it."""


class Settings(NamedTuple):
    """What the user chose."""

    method: str  # "eki", "etki" or "uki"
    dt: Any  # a number, a function of j, "auto" or "misfit"
    momentum: Schedule

    @classmethod
    def checked(cls, method: str, dt: Any, momentum: Any, fit: bool = False) -> Self:
        """For one of the three classes, or for a `fit` by `calibrate`."""
        if not isinstance(dt, str):
            dt = checks.time_step(dt)
        elif dt not in ("auto", "misfit"):
            raise ValueError(
                f'dt must be a positive number, a function, "auto" or "misfit", not {dt!r}'
            )
        if fit and callable(dt):
            raise ValueError("dt may be a function in eki.invert and the classes, not in calibrate")
        if dt == "misfit" and (fit or method == "uki"):
            raise ValueError(
                'dt="misfit" is for eki.EKI and eki.ETKI, and not for '
                f"{'calibrate' if fit else 'UKI'}: see docs/choosing.md"
            )
        if isinstance(momentum, Default):
            return cls(method, dt, "none" if dt == "misfit" else str(momentum))
        momentum = checked_momentum(momentum)
        if dt == "auto" and momentum not in ("auto", "none"):
            checks.warn(
                f'momentum={momentum!r} is ignored, because dt="auto" uses no momentum. '
                "To use it, give dt a number"
            )
        if dt == "misfit" and momentum not in ("none", 0):
            checks.warn(
                f'momentum={momentum!r} with dt="misfit" carries the members past the posterior. '
                "The mean can end several standard deviations off, and the spread is then no "
                "error bar. Leave momentum out"
            )
        return cls(method, dt, momentum)

    @property
    def automatic(self) -> bool:
        """Whether the rule is the trust region, which uses neither the method nor the momentum."""
        return self.dt == "auto"

    def state(self) -> dict[str, Any]:
        return {key: FUNCTION if callable(each) else each for key, each in self._asdict().items()}

    @classmethod
    def restore(cls, state: Mapping[str, Any], functions: Mapping[str, Any]) -> Self:
        given = {key: each for key, each in functions.items() if state[key] == FUNCTION}
        return cls(*(given.get(key, state[key]) for key in cls._fields))


def _controlled(inner: Nesterov, time: float = 0.0) -> Rule:
    kind = LocalizedController if isinstance(inner.method, Localized) else MisfitController
    return kind(inner, time)


def start(settings: Settings, method: Method, ensemble: Array) -> Rule:
    """The rule of `eki.EKI`, `eki.ETKI` or `eki.UKI`."""
    _, dt, momentum = settings
    if settings.automatic:
        return TrustRegion.start(method, ensemble, dt, momentum)
    inner = rule_for(momentum).start(method, ensemble, dt, momentum)
    return _controlled(inner) if dt == "misfit" else inner


def start_fit(
    settings: Settings, method: Method, ensemble: Array, coordinates: Coordinates, regularize: bool
) -> Rule:
    """The rule of `calibrate`, which also knows the priors and whether it has converged."""
    if settings.automatic:
        return TrustRegion.from_priors(coordinates, len(ensemble), regularize)
    inner = rule_for(settings.momentum).start(method, ensemble, settings.dt, settings.momentum)
    return Watched(inner, regularize, coordinates=coordinates)


def restore(settings: Settings, method: Method, state: Mapping[str, Any]) -> Rule:
    """The rule that `start` or `start_fit` gave, as far on as a checkpoint's `state` says."""
    _, dt, momentum = settings
    if settings.automatic:
        return TrustRegion.restore(method, dt, momentum, state)
    released = momentum == "auto" and "momentum_rule" not in state
    inner = (MeanMomentum if released else rule_for(momentum)).restore(method, dt, momentum, state)
    if dt == "misfit":
        return _controlled(inner, state["time"])
    if not (call := state.get("calibration")):
        return inner
    regularize = call.get("regularize", False)
    coordinates = Coordinates.of_priors(Parameters.restore(call["priors"]).priors, regularize)
    last = state.get("last_members"), state.get("last_misfits")
    return Watched(inner, regularize, *last, coordinates=coordinates)


def method_state(method: Method) -> dict[str, Any]:
    if isinstance(method, Unscented):
        prior = {"prior_mean": method.prior_mean, "prior_root": method.prior_root}
        return prior | {"alpha": method.alpha}
    return {"entropy": method.entropy} | localizing.state(method)


def restore_method(state: Mapping[str, Any], data: Data) -> Method:
    if state["method"] == "uki":
        return Unscented(state["prior_mean"], state["prior_root"], state["alpha"])
    plain = EnsembleMethod(state["method"] == "etki", state["entropy"])
    return localizing.restore(plain, state, data)
