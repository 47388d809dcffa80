"""From a finished loop to its `Calibration`: the last model runs, the error bars, the verdict."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.linalg import norm

from eki.checks import Array
from eki.failures import Failures, Mask
from eki_toolbox.calibration import error_bars, messages
from eki_toolbox.calibration.automatic import roughness
from eki_toolbox.calibration.automatic.coordinates import Coordinates
from eki_toolbox.calibration.automatic.jacobian import EXACT, SURE, LinearModel
from eki_toolbox.calibration.automatic.proposal import Subproblem, dwarfed
from eki_toolbox.calibration.automatic.rule import TIE
from eki_toolbox.calibration.fit import Calibration, ConvergenceWarning
from eki_toolbox.calibration.loop import Inversion
from eki_toolbox.calibration.parameters import Parameters, flat_names
from eki_toolbox.calibration.running.evaluation import Runner

GOOD_ENOUGH = 0.05  # a fall in the cost, per observation's share, that a converged fit may leave
DIFFERENT = 0.003  # slopes that differ from the ensemble's by this share are in doubt
DEAFENING = 3  # a model whose own noise is so many times the data's shows no optimum
AUDITED = 2  # the axes that are then audited


class Findings(NamedTuple):
    """What is known at the estimate."""

    member: Array
    outputs: Array | None  # None if the model has not been run there
    runs: int  # made for this, beyond the iterations
    model: LinearModel
    rough: bool = False  # an audit has found ripples

    @property
    def failed(self) -> bool:
        """Whether the model failed at the estimate itself."""
        return not np.isfinite(self.model.residual).all()

    def state(self) -> dict[str, Any]:
        own = {"final_member": self.member, "final_outputs": self.outputs, "final_runs": self.runs}
        return own | self.model.state("final") | {"final_rippled": self.rough}

    @classmethod
    def restore(cls, state: Mapping[str, Any]) -> Self | None:
        if (model := LinearModel.restore(state, "final")) is None:
            return None
        runs, rough = state["final_runs"], state.get("final_rippled", False)
        return cls(state["final_member"], state["final_outputs"], runs, model, rough)


def known(loop: Inversion) -> Findings | None:
    """What the iterations have shown, with no further model run."""
    rule: Any = loop.rule
    if (model := rule.linear_model()) is None:
        return None
    if rule.outputs is not None:
        model = model._replace(residual=loop.data.misfits(rule.outputs[None])[0])
    return Findings(rule.mean, rule.outputs, 0, model, rule.rough)


class _Runs:
    """The model runs after the last iteration. It is called with points, and gives misfits."""

    def __init__(self, loop: Inversion, coordinates: Coordinates, runner: Runner) -> None:
        self._batch, self._coordinates, self._runner = len(loop.records), coordinates, runner
        self.made: list[tuple[Array, Array, Array]] = []  # each one's member, outputs and misfit

    def __call__(self, points: Array) -> Array:
        return self.at(self._coordinates.members(points))

    def at(self, members: Array) -> Array:
        outputs, misfits, failures = self._runner(members, f"{self._batch}, final {len(self.made)}")
        misfits = np.where(failures.ok[:, None], misfits, np.nan)
        self.made.extend(zip(members, outputs, misfits, strict=True))
        return misfits


def measure(loop: Inversion, coordinates: Coordinates, runner: Runner) -> Findings | None:
    """The same in about d more model runs, where the iterations have not settled it."""
    rule: Any = loop.rule
    found, run = known(loop), _Runs(loop, coordinates, runner)
    if found is None:
        return None
    if found.outputs is None:
        found = _from_an_ensemble(found, coordinates, rule.regularize, run)
    elif found.rough or not error_bars.accurate(found.model):
        found = _from_the_best(found, coordinates, rule.regularize, run)
    return found._replace(runs=len(run.made))


def _from_an_ensemble(
    found: Findings, coordinates: Coordinates, regularize: bool, run: _Runs
) -> Findings:
    """Run the model at the mean, and measure the slopes there. Audit them if they are in doubt."""
    (residual,), box = run.at(found.member[None]), coordinates.box
    _, outputs, _ = run.made[0]
    model = found.model.moved(coordinates.points(found.member))._replace(residual=residual)
    if not np.isfinite(residual).all():
        return found._replace(outputs=outputs, model=model)
    model, rough = error_bars.survey_with_pilot(model, box, run), False
    differs = norm(model.slopes - found.model.slopes) > DIFFERENT * norm(model.slopes)
    if differs and Subproblem.of(model, box, regularize).settled(tolerance=GOOD_ENOUGH):
        points = roughness.design(model, 2 * min(len(model.point), AUDITED), box)
        rough = points is not None and roughness.seen(model, points, run(points))
    model = error_bars.survey_widely(model, box, run) if rough else model
    return found._replace(outputs=outputs, model=model, rough=rough)


def _from_the_best(
    found: Findings, coordinates: Coordinates, regularize: bool, run: _Runs
) -> Findings:
    """Measure the slopes. The estimate is the best point that was run, so a probe may take over."""
    survey = error_bars.survey_widely if found.rough else error_bars.survey
    model = survey(found.model, coordinates.box, run)
    found = found._replace(model=model)
    level = model.cost(regularize) * (1 - TIE) - SURE * model.jitter
    for member, outputs, misfit in run.made:
        if (cost := float(misfit @ misfit + regularize * member @ member) / 2) < level:
            there = model._replace(point=coordinates.points(member), residual=misfit)
            found, level = found._replace(member=member, outputs=outputs, model=there), cost
    return found


def _converged(loop: Inversion, problem: Subproblem) -> bool:
    """A constant dt has no test of its own, so the last slopes judge it."""
    rule: Any = loop.rule
    if problem.model.unmeasured.any() or (problem.model.flat and not rule.regularize):
        return False
    if dwarfed(problem.model).any():
        return False
    if loop.settings.automatic:
        return rule.converged
    measured = loop.records[-1].extra_runs or error_bars.accurate(problem.model)
    return bool(measured) and problem.settled(tolerance=GOOD_ENOUGH)


def conclude(
    loop: Inversion,
    parameters: Parameters,
    regularize: bool,
    found: Findings | None,
    ended: bool = True,
    stopped_at_noise: bool = False,
) -> Calibration:
    """The result, in physical units. `ended` is False for a fit that may still be running."""
    names = parameters.names
    unknown = np.full((len(names), len(names)), np.nan)
    fit = _result(loop, parameters, found.member if found else loop.mean, unknown, {})
    if found is None or found.failed:
        why = "the model fails at" if found else "the model has not been run at"
        message = f"Not converged: after {len(loop.records)} iterations, {why} the estimate."
        return replace(fit, message=message)

    model, coordinates = found.model, Coordinates.of_priors(parameters.priors, regularize)
    problem = Subproblem.of(model, coordinates.box, regularize)
    converged = not found.rough and _converged(loop, problem)
    why = messages.ending(loop, problem, names, converged, ended, stopped_at_noise)
    if converged and found.outputs is not None and model.loudness > DEAFENING:
        converged, why = False, messages.DROWNED
    notes = [messages.ROUGH if found.rough else why]
    if found.outputs is None:
        notes.append("The model was not run at the estimate, so its cost and errors are unknown.")
        return replace(fit, converged=converged, message=" ".join(notes))

    errors = error_bars.covariance(model, regularize)
    cost = model.cost(regularize)
    freedom = max(len(loop.data.y) - (0 if regularize else errors.rank), 0)
    if converged:
        notes += messages.about_the_cost(cost, freedom, model)
    if found.runs or (not found.rough and (converged or not ended or error_bars.accurate(model))):
        notes += messages.about_the_errors(model, errors, names, regularize)
        matrix = _physical(errors.matrix, model.point, coordinates, parameters)
        at_bound = coordinates.box.room(model.point) < EXACT
        marks = {"at a bound": at_bound, "undetermined": errors.undetermined}
        fit = _result(loop, parameters, found.member, matrix, marks)
    else:
        notes.append("The errors are unknown, since error_bars=False left the slopes unmeasured.")
    return replace(
        fit,
        cost=cost,
        outputs=loop.data.shaped(found.outputs.copy()),
        converged=converged,
        message=" ".join(notes),
        _summary=messages.summary(cost, freedom, int(fit.history["runs"][-1]), loop.data),
    )


def _result(
    loop: Inversion, parameters: Parameters, member: Array, matrix: Array, marks: dict[str, Mask]
) -> Calibration:
    """With this covariance matrix, and these marks on the parameters."""
    import pandas as pd  # slow to load

    names = parameters.names
    history = loop.history.assign_coords(parameter=names)
    history["mean"].values = parameters.physical(history["mean"].values)
    flags = {name: ", ".join(k for k in marks if marks[k][i]) for i, name in enumerate(names)}
    for name, value in parameters.fixed.items():
        flags |= dict.fromkeys(flat_names(name, np.shape(value)), "fixed")
    std = parameters.by_name(np.sqrt(matrix.diagonal()), fixed=0.0)
    table = pd.DataFrame(matrix, index=names, columns=names)
    return Calibration(parameters.values(member), history, std=std, covariance=table, _flags=flags)


def _physical(
    matrix: Array, point: Array, coordinates: Coordinates, parameters: Parameters
) -> Array:
    """A covariance at this point of the coordinates, in the parameters' own units."""
    member = coordinates.members(point)
    slopes = coordinates.stretch(point)
    slopes *= [prior.slope(z) for prior, z in zip(parameters.priors, member, strict=True)]
    return matrix * slopes * slopes[:, None]


def warn(fit: Calibration, failures: list[Failures], stacklevel: int) -> None:
    """At most one warning, for the model runs that failed and for a fit that did not converge."""
    texts = [] if fit.converged else [fit.message]
    category: type[Warning] = ConvergenceWarning
    if failed := sum(each.failed for each in failures):
        total = sum(len(each.ok) for each in failures)
        cause = next(each.cause for each in failures if each.failed)
        texts.append(
            f"{failed} of {total} model runs failed, and the inversion went on with the others. "
            f"First cause: {cause}"
        )
        category = RuntimeWarning
    if texts:
        warnings.warn(" ".join(texts), category, stacklevel=stacklevel + 1)
