"""What an inversion needs of a stepping rule. The loop itself is in `calibration/loop.py`."""

from typing import Any, Protocol, Self

from eki.checks import Array
from eki.failures import Evaluation
from eki_toolbox.stepping.history import Record


class Rule(Protocol):
    """A way of stepping, with all of its state. A step makes a new one, and changes nothing.

    A rule that can shorten a step after too many members have failed also has `retreat`, and one
    that comes to an end of its own has `finished`.
    """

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

    def state(self) -> dict[str, Any]:
        """Arrays, numbers and text, from which the class's `restore` makes the same rule."""
