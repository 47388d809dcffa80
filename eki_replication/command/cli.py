"""`eki-reproduce`: prepare the process, and end with one line and the right status.

The rest is imported inside `main`, so that a Ctrl-C while it loads is caught too.
"""

import gc
import io
import signal
import sys
import uuid

from eki_toolbox.calibration.running import processes

# Ctrl-C, `kill`, and Ctrl-Break on Windows.
_SIGNALS = [each for each in signal.Signals if each.name in ("SIGINT", "SIGTERM", "SIGBREAK")]


def _prepare() -> None:
    for each in _SIGNALS:
        if signal.getsignal(each) != signal.SIG_IGN:  # as it is for a job in the background
            signal.signal(each, signal.default_int_handler)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a console may lack λ, or a letter of a path
        sys.stdout.reconfigure(errors="backslashreplace")
    gc.set_threshold(20_000)  # imports make many objects and little garbage
    # jsonschema can do without this package, which JupyterLab installs and takes seconds to load.
    sys.modules.setdefault("rfc3987_syntax", None)  # type: ignore[arg-type]


def main(arguments: list[str] | None = None) -> int:
    """Returns 0, or 1 for a failure, 2 for a refused request and 130 for an interruption."""
    _prepare()
    run = None
    mark = uuid.uuid4().hex  # on the kernels and workers. A shell can leave us other children
    try:
        from eki_replication.command import request

        wanted = request.read(arguments)
        wanted.environment.update(processes.marked(mark))
        from eki_replication.command.run import Run  # slow to load, and no refusal needs it

        run = Run(wanted)
        return run.complete()
    except (ValueError, RuntimeError, OSError) as error:
        print("error: " + " ".join(str(error).split()), file=sys.stderr)
        return 1 if run else 2
    except KeyboardInterrupt:
        for each in _SIGNALS:  # a second one must not cut the tidying short
            signal.signal(each, signal.SIG_IGN)
        processes.end_family(mark)  # so that no more is written
        kept = run.kept() if run else "Nothing had started. To go on, run the same command again."
        print(f"Interrupted. {kept}", file=sys.stderr)
        return 130
    finally:
        processes.end_family(mark)
