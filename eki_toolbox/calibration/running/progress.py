"""The progress bar of `calibrate`."""

import threading
import time
from collections.abc import Sequence
from typing import Self

from eki_toolbox.stepping.history import Record

_REDRAWS = 100  # a second, on average: a notebook drops the output of a cell that sends far more
_AT_FIRST = 500


class Progress:
    """Counts model runs, and shows the best cost and the failures."""

    def __init__(self, records: Sequence[Record], members: int, iterations: int) -> None:
        from tqdm import tqdm

        class Bar(tqdm):
            """tqdm's own lock would fix the start method of `multiprocessing` for the user."""

            monitor_interval = 0  # or a thread would outlive the fit

        Bar.set_lock(threading.RLock())
        self._records, self._redraws, self._start = records, 0, time.monotonic()
        self._failed = sum(int(record.failed) for record in records)
        self._bar = Bar(
            total=members * max(iterations, len(records)),
            initial=members * len(records),
            unit="run",
            postfix=self._text(),
            mininterval=float("inf"),  # it is drawn below
            smoothing=0,
        )

    def _text(self) -> str:
        best = min((record.cost for record in self._records), default=float("inf"))
        return f"best cost={best:.4g}, failed={self._failed}"

    def count(self, runs: int, failed: int) -> None:
        self._failed += failed
        self._bar.total = max(self._bar.total, self._bar.n + runs)  # the error bars may take more
        self._bar.update(runs)
        if self._redraws < _AT_FIRST + _REDRAWS * (time.monotonic() - self._start):
            self._bar.set_postfix_str(self._text())
            self._redraws += 1

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        self._bar.set_postfix_str(self._text(), refresh=False)
        self._bar.close()
