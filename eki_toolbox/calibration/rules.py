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
from eki_toolbox.extensions.misfit import controller_for
from eki_toolbox.extensions.momentum import rule_for
from eki_toolbox.stepping.inversion import Rule
from eki_toolbox.stepping.momentum import checked_momentum


class Settings(NamedTuple):
    """What the user chose."""

    method: str  # "eki", "etki" or "uki"
    dt: Any  # a number, a function of j, "auto" or "misfit"
    momentum: Schedule

    @classmethod
    def checked(cls, method: str, dt: Any, momentum: Any) -> Self:
        if isinstance(dt, str) and dt not in ("auto", "misfit"):
            raise ValueError(
                f'dt must be a positive number, a function, "auto" or "misfit", not {dt!r}'
            )
        dt = dt if isinstance(dt, str) else checks.time_step(dt)
        return cls(method, dt, checked_momentum(momentum))

    @property
    def automatic(self) -> bool:
        """Whether the rule is the trust region, which uses neither the method nor the momentum."""
        return self.dt == "auto"

    def warn_of_momentum(self) -> None:
        if self.automatic and self.momentum not in ("auto", "none"):
            checks.warn(
                f'momentum={self.momentum!r} is ignored, because dt="auto" uses no momentum. '
                "To use it, give dt a number"
            )


def refuse_misfit(dt: Any, where: str) -> None:
    if isinstance(dt, str) and dt == "misfit":
        raise ValueError(
            f'dt="misfit" is for eki.EKI and eki.ETKI, and not for {where}: see docs/choosing.md'
        )


def start(settings: Settings, method: Method, ensemble: Array) -> Rule:
    """The rule of `eki.EKI`, `eki.ETKI` or `eki.UKI`."""
    dt, momentum = settings.dt, settings.momentum
    if settings.automatic:
        return TrustRegion.start(method, ensemble, dt, momentum)
    if dt == "misfit":
        return controller_for(method)(rule_for(momentum).start(method, ensemble, 1.0, momentum))
    return rule_for(momentum).start(method, ensemble, dt, momentum)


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
    dt, momentum = settings.dt, settings.momentum
    if settings.automatic:
        return TrustRegion.restore(method, dt, momentum, state)
    released = momentum == "auto" and "momentum_rule" not in state
    kind = MeanMomentum if released else rule_for(momentum)
    if dt == "misfit":
        return controller_for(method).restore(kind.restore(method, 1.0, momentum, state), state)
    inner = kind.restore(method, dt, momentum, state)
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
