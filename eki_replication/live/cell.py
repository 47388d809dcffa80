"""Run the reader's code. As a program, this reads the code and prints each message as JSON."""

import io
import json
import linecache
import sys
import traceback
from collections.abc import Callable
from contextlib import redirect_stderr, redirect_stdout
from functools import partial

from eki_replication.live.race import CELL, race

MOST_PRINTED = 10_000  # characters


class _Printer(io.TextIOBase):
    def __init__(self, tell: Callable[..., None]) -> None:
        self._tell, self._room = tell, MOST_PRINTED

    def write(self, text: str) -> int:
        if self._room >= 0:
            ending = "\n[The rest of the output is cut off.]" if len(text) > self._room else ""
            self._tell(printed=text[: self._room] + ending)
            self._room -= len(text)
        return len(text)


def _explain(error: BaseException) -> str:
    """The reader's own lines that led to the error, and then its cause."""
    report = traceback.TracebackException.from_exception(error)
    own = traceback.StackSummary.from_list([f for f in report.stack if f.filename == CELL][-5:])
    return "".join([*own.format(), *report.format_exception_only()])[:MOST_PRINTED]


def run(code: str, send: Callable[[str], object]) -> None:
    """Send what the code prints, a report after each trial, and any error.

    The code can change anything, so an interpreter calls this only once.
    """

    def tell(**message: object) -> None:
        send(json.dumps(message))

    printer = _Printer(tell)
    # The reader imports a second copy of eki. What they change in it cannot reach the rivals.
    for name in [name for name in sys.modules if name.startswith("eki")]:
        del sys.modules[name]
    linecache.cache[CELL] = len(code), None, code.splitlines(keepends=True), CELL
    try:
        with redirect_stdout(printer), redirect_stderr(printer):
            exec(compile(code, CELL, "exec"), {"__name__": "__main__", "race": partial(race, tell)})
    except BaseException as error:  # which includes a call of exit()
        tell(error=_explain(error))


if __name__ == "__main__":
    run(sys.stdin.buffer.read().decode(), lambda message: print(message, file=sys.__stdout__))
