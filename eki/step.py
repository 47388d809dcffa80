"""What surrounds an update: checking the problem, running the model and recording the cost."""

from collections.abc import Callable
from typing import Any

import numpy as np

from eki import checks
from eki.checks import Array
from eki.failures import Evaluation, Failures, find_failures, require_finite
from eki.linalg import covariance_root
from eki.methods import METHODS, EnsembleMethod, Method, OwnUpdate, Unscented
from eki.noise import Observations
from eki.updates import sigma_points


def _unlabelled(name: str, value: Any) -> Any:
    """Refuse pandas and xarray, whose labels could disagree with the positions that we go by."""
    parts = value if isinstance(value, list | tuple) else [value]
    if any(hasattr(part, "loc") for part in parts):
        raise ValueError(
            f"{name} has labels, but eki.invert pairs numbers by position. Pass a plain array, "
            "or use eki.EKI, eki.ETKI or eki.UKI, which pair them by label"
        )
    return value


def _start(method: Any, ensemble: Any, seed: Any) -> tuple[Method, Array]:
    """The method, and the first ensemble u₀."""
    entropy = int(checks.generator(seed).integers(2**63))
    if not callable(method) and checks.choice("method", method, METHODS) == "uki":
        if not (isinstance(ensemble, tuple) and len(ensemble) == 2):
            raise ValueError("UKI places its own members, so ensemble must be a pair (mean, cov)")
        mean = checks.vector("mean", ensemble[0])
        root = covariance_root("cov", checks.covariance("cov", ensemble[1], len(mean)))
        return Unscented(mean, np.ascontiguousarray(root), 1.0), sigma_points(mean, root)
    members = checks.finite("ensemble", ensemble)
    if members.ndim != 2 or len(members) < 2:
        raise ValueError(
            "ensemble must have shape (members, parameters), with at least 2 members, "
            f"but has shape {members.shape}"
        )
    if callable(method):
        return OwnUpdate(False, entropy, method), members
    return EnsembleMethod(method == "etki", entropy), members


class Step:
    """Lines 6 and 7 of Algorithm 1, as a function of the members. The arguments are `invert`'s."""

    def __init__(
        self,
        model: Callable[[Array], Any],
        ensemble: Any,
        y: Any,
        noise_cov: Any,
        method: Any,
        stop_at_noise: bool,
        seed: Any,
    ) -> None:
        if not callable(model):
            raise ValueError(f"model must be a function, not {model!r}")
        self._model, self._may_stop = model, checks.flag("stop_at_noise", stop_at_noise)
        self._data = Observations(_unlabelled("y", y), _unlabelled("noise_cov", noise_cov))
        self._method, self.u_0 = _start(method, _unlabelled("ensemble", ensemble), seed)
        checks.warn_if_equal(self.u_0)

        self.means = [self._method.centre(self.u_0)]  # the estimate at first, and after each step
        self.costs: list[float] = []
        self.failures: list[Failures] = []
        self.held = np.zeros(len(self.u_0), bool)  # the members that the next nudge leaves alone
        self.stopped = False  # whether the cost has reached the noise level, if that was asked

    def __call__(self, v: Array, dt: float) -> Array:
        """Run the model on the members v, and return them after one update."""
        require_finite(v)
        evaluation = self._evaluate(v)
        ok = evaluation.failures.ok
        with np.errstate(all="ignore"):  # an overflow shows as a member that is not finite
            misfit = self._method.misfit(evaluation)
            self.stopped = self._may_stop and 2 * misfit.cost <= len(self._data.y)
            if self.stopped:
                u, mean = v, self._method.centre(v[ok])
            else:
                u, mean = self._method.update(v, misfit, ok, dt, len(self.costs))
        require_finite(u)
        self.held = self._method.not_nudged(ok)
        self.means.append(mean)
        self.costs.append(misfit.cost)
        self.failures.append(evaluation.failures)
        return u

    def _evaluate(self, v: Array) -> Evaluation:
        name, wanted = "the model's output", (len(v), len(self._data.y))
        if (returned := self._model(v.copy())) is None:
            raise ValueError("the model returned None, and must return its outputs")
        outputs = checks.as_floats(name, _unlabelled(name, returned))
        if outputs.ndim == 1 and wanted[1] == 1:
            outputs = outputs[:, None]
        if outputs.shape != wanted:
            raise ValueError(
                f"{name} has shape {outputs.shape}, but must have shape {wanted}: "
                "a row for each member, and a column for each entry of y"
            )
        misfits = self._data.misfits(outputs)
        return Evaluation(outputs, misfits, find_failures(misfits))
