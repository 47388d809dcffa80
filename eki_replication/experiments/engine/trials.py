"""What the engine asks of an experiment, and what it gets back from each trial."""

from typing import NamedTuple, Protocol

from eki.checks import Array


class Outcome(NamedTuple):
    """What a trial leaves. After a divergence, `cost` and `distance` are NaN."""

    cost: Array  # J at each iteration
    distance: Array  # from the estimate to the truth, after each iteration's update
    final_cost: float  # J of the last estimate itself
    runs: int  # model runs, counted as they were made
    failed_members: int


class Runnable(Protocol):
    """A frozen dataclass of settings, from which any trial can be run."""

    @property
    def trials(self) -> int: ...

    def modules(self) -> tuple[str, ...]:
        """The modules and folders that hold all code which can change a trial."""

    def batch(self) -> int:
        """How many trials are sent to a worker, and stored, together."""

    def run(self, seed: int, number: int) -> Outcome: ...
