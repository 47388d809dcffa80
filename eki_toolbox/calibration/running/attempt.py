"""One call of a user's model, whose outcome can always be sent to another process."""

import pickle
import signal
import traceback
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from eki.checks import Array
from eki_toolbox.data.forms import Form, read

Model = Callable[..., Any]
OUTPUT = "the model's output"


@dataclass(frozen=True)
class Failure:
    """A run that gave no output."""

    cause: str  # completes "member 3 …"
    error: BaseException | None = None
    lasting: bool = True  # False if it was killed from outside, which says nothing of the model

    def __reduce__(self) -> tuple[Any, ...]:
        """The exception travels apart, since it may fail to be pickled or to be unpickled."""
        import cloudpickle

        content, trace = b"", ""
        if self.error is not None:
            trace = "".join(traceback.format_exception(self.error))
            with suppress(Exception):
                content = cloudpickle.dumps(self.error)
        return _arrived, (self.cause, content, trace, self.lasting)


def _arrived(cause: str, content: bytes, trace: str, lasting: bool) -> Failure:
    if not trace:
        return Failure(cause, None, lasting)
    try:
        error = pickle.loads(content)
        error.add_note(f"In the worker:\n{trace}")
    except Exception:
        error = RuntimeError(f"in the worker:\n{trace}")
    return Failure(cause, error, lasting)


Outcome = tuple[Form, Array] | Failure


def _from_a_signal_handler(error: SystemExit) -> bool:
    """Whether the program was told to stop, and the model only happened to be running."""
    handlers = [signal.getsignal(number) for number in signal.valid_signals()]
    codes = {getattr(getattr(each, "func", each), "__code__", None) for each in handlers}
    return any(frame.f_code in codes for frame, _ in traceback.walk_tb(error.__traceback__))


def attempt(model: Model, argument: Array, *_unique: object) -> Outcome:
    """The output's form and numbers. The model may overwrite its argument, or reuse its output."""
    try:
        output = model(argument.copy())
        if output is None:
            raise TypeError("the model returned None")
        form, values = read(OUTPUT, output)  # a lazy array is only computed here
    except SystemExit as error:
        if _from_a_signal_handler(error):
            raise
        return Failure(f"raised SystemExit: it called sys.exit({error.code!r})", error)
    except Exception as error:
        text = "(its message cannot be shown)"
        with suppress(Exception):
            text = str(error)
        return Failure(f"raised {type(error).__name__}: {text}", error)
    return form, values.copy()
