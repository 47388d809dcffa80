"""The ask/tell loop. It holds one stepping rule, and does not know which."""

from typing import TYPE_CHECKING, Any, Protocol, Self

import numpy as np

from eki.checks import Array
from eki.failures import Evaluation, find_failures, require_finite
from eki.noise import Observations
from eki_toolbox.stepping.history import Record, history_dataset

if TYPE_CHECKING:
    import xarray as xr


class Rule(Protocol):
    """A way of stepping, with all of its state. A step makes a new one, and changes nothing."""

    @property
    def members(self) -> Array: ...  # v, which the model sees next
    @property
    def ensemble(self) -> Array: ...  # u
    @property
    def mean(self) -> Array: ...  # the estimate

    def step(self, evaluation: Evaluation) -> tuple[Self, Record]:
        """The state after an update, or an `UpdateError`."""

    def stop(self, evaluation: Evaluation) -> tuple[Self, Record]:
        """The state of a run that ends at the members evaluated."""

    def retreat(self, evaluation: Evaluation) -> tuple[Self, Record] | None:
        """The state to go on from when `step` refuses the evaluation, if there is one."""

    def state(self) -> dict[str, Any]:
        """Arrays, numbers and text, from which the class's `restore` makes the same rule."""


class Inversion:
    """The loop of Algorithms 1 to 3, with the model outside. Rows are members, everywhere."""

    def __init__(self, rule: Rule, observations: Observations) -> None:
        self.rule, self.observations = rule, observations
        self.records: list[Record] = []

    def ask(self) -> Array:
        """The members to run the model on, as (members, parameters). The same until `tell`."""
        return self.rule.members.copy()

    def tell(self, outputs: Array) -> None:
        """Update from the model's outputs, as (members, outputs). NaN marks a failed member."""
        with np.errstate(all="ignore"):
            self.accept(*self.rule.step(self.compare(outputs)))

    def compare(self, outputs: Array) -> Evaluation:
        misfits = self.observations.misfits(outputs)
        return Evaluation(outputs, misfits, find_failures(misfits))

    def accept(self, rule: Rule, record: Record) -> None:
        require_finite(rule.members)
        self.rule = rule
        self.records.append(record)

    @property
    def ensemble(self) -> Array:
        """The state after the last update, not nudged."""
        return self.rule.ensemble.copy()

    @property
    def mean(self) -> Array:
        """The estimate."""
        return self.rule.mean.copy()

    @property
    def history(self) -> "xr.Dataset":
        """`cost`, `mean`, `failed`, `dt` and `momentum` for each iteration."""
        return history_dataset(self.records, *self.rule.members.shape)
