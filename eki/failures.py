"""Find the members that failed, and tell the user why."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from eki import checks
from eki.checks import Array

Mask = NDArray[np.bool_]


class UpdateError(RuntimeError):
    """No update could be made, because too many model runs failed or the members diverged."""


class Failures(NamedTuple):
    """The outcome of one evaluation."""

    ok: Mask
    failed: int  # how many are not
    squares: Array  # each member's 2J
    cause: str  # of the first failure
    error: Exception | None  # the model's own first exception

    def require(self, survivors: int) -> None:
        if len(self.ok) - self.failed < survivors:
            raise self.refusal(
                f"too few members survived: {self.failed} of {len(self.ok)} failed, "
                f"and an update needs {survivors}"
            )

    def refusal(self, reason: str) -> UpdateError:
        """The error for an evaluation that cannot be used."""
        if not self.ok.any():
            reason = f"all {len(self.ok)} members failed"
        error = UpdateError(f"{reason}. First cause: {self.cause}. The inversion is unchanged.")
        error.__cause__ = self.error
        return error


class Evaluation(NamedTuple):
    """The model on every member, a row each."""

    outputs: Array  # G(v)
    misfits: Array  # Γ^(-1/2) (G(v) − y)
    failures: Failures


@np.errstate(all="ignore")
def find_failures(misfits: Array) -> Failures:
    """A member fails if it is not finite, or is so far from y that its cost overflows."""
    squares = np.vecdot(misfits, misfits)
    ok = squares < 1e300
    failed = len(ok) - int(np.count_nonzero(ok))
    cause = f"member {ok.argmin()} has no finite cost" if failed else ""
    return Failures(ok, failed, squares, cause, None)


def require_finite(members: Array) -> None:
    if not np.isfinite(members).all():
        raise UpdateError("the ensemble diverged beyond the range of floating point")


def warn_of_failures(evaluations: list[Failures]) -> None:
    """One warning for all of these evaluations, if any member failed in them."""
    if bad := [each for each in evaluations if each.failed]:
        failed, total = sum(each.failed for each in bad), sum(len(e.ok) for e in evaluations)
        checks.warn(
            f"{failed} of {total} model runs failed, and the inversion went on with the others. "
            f"First cause: {bad[0].cause}",
            RuntimeWarning,
        )
