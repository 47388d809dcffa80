"""When each notebook starts, and the progress bar over them.

They run in threads, where papermill leaves Ctrl-C to us.
"""

import sys
import tempfile
import time
from collections.abc import Callable
from multiprocessing.pool import AsyncResult, ThreadPool
from pathlib import Path

from tqdm import tqdm

from eki_replication.command.execute import execute
from eki_replication.command.request import Request
from eki_replication.experiments.engine import progress, project

# The order in which notebooks start, after any that is not listed. Those that use one core run
# beside 01, which can use all. 10, 05, 08 and 14 come after the figures whose trials they reuse.
# The short ones fill the end.
_ORDER = "01 12 13 11 03 02 04 10 05 08 14 15 09 07 06 00"


def _timed(wanted: Request, marks: Path) -> float:
    start, name = time.monotonic(), marks.name
    folder = marks.with_suffix(".out")
    environment = wanted.environment | {"EKI_PROGRESS": str(marks), "EKI_OUT": str(folder)}
    target = folder / "notebooks" / f"{name}.ipynb"
    execute(project.notebooks()[name], wanted.changes[name], target, environment)
    return time.monotonic() - start


def _may_start(wanted: Request, name: str, running: int) -> bool:
    if name.startswith("00"):  # the overview reads the others' results
        return not running
    return running < wanted.side_by_side


def _summary(marks: Path, seconds: float) -> str:
    counts = progress.read(marks)
    trials = f", {counts.computed} trials computed and {counts.stored} reused"
    return f"{marks.name}: {seconds:.0f} s{trials if any(counts) else ''}"


def run(wanted: Request, receive: Callable[[str, Path, float], None]) -> None:
    """Run the notebooks. As each ends, `receive` gets its name, its files' folder and its time."""
    waiting = sorted(wanted.changes, key=lambda name: _ORDER.find(name[:2]))
    told: set[str] = set()
    running: dict[Path, AsyncResult[float]] = {}  # by the file of its progress
    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder,
        ThreadPool(wanted.side_by_side) as pool,
        tqdm(unit=" trials", leave=False, disable=None) as bar,
    ):
        while waiting or running:
            while waiting and _may_start(wanted, waiting[0], len(running)):
                (marks := Path(folder, waiting.pop(0))).touch()
                running[marks] = pool.apply_async(_timed, (wanted, marks))
            time.sleep(0.1)
            for line in set(progress.notices(Path(folder))) - told:
                bar.write(line, file=sys.stderr)
                told.add(line)
            for marks in [marks for marks, job in running.items() if job.ready()]:
                seconds = running.pop(marks).get()
                receive(marks.name, marks.with_suffix(".out"), seconds)
                bar.write(_summary(marks, seconds))
                sys.stdout.flush()
                bar.reset()
            counts = progress.read(*running)
            bar.set_description(", ".join(marks.name for marks in running), refresh=False)
            bar.total = counts.wanted or None
            bar.update(counts.computed - bar.n)
