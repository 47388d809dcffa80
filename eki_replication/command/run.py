"""One run of the command: the notebooks, then the report, then the verdict on the results.

A notebook writes into an empty folder of its own, and its files move on only once it has run to
its end. So a failure replaces nothing, and no file of an earlier run can pass for a new one.
"""

import time
from contextlib import suppress
from pathlib import Path

from eki_replication.chapters.notebook import is_standard
from eki_replication.command import check, execute, notice, report, schedule
from eki_replication.command.request import Request
from eki_replication.experiments import results
from eki_replication.experiments.engine import cluster, project, store
from eki_toolbox.files import write_atomically


def _objection(name: str, root: Path, written: Path, executed: project.Json) -> str:
    """Why these files must not replace the committed ones. Empty if they may."""
    saved = {key: results.parameters_of(data) for key, data in results.load_all(written).items()}
    figures = [file.name for file in written.glob("figures/*")]
    if saved.keys() - {name} or not all(figure.startswith(name) for figure in figures):
        return "it saves its files under another notebook's name"
    if notice.has_other_parameters(executed) or (saved and not is_standard(name, saved[name])):
        return "a cell sets other parameters than the defaults"
    now = project.read(project.notebooks()[name])
    if len({tuple(map(project.text, notice.authored(each))) for each in (executed, now)}) > 1:
        return "it was edited during the run"
    with suppress(ValueError):  # there may be no earlier result to protect
        new, old = (results.load(project.result_file(each, name)) for each in (written, root))
        if new.attrs.get("code") != old.attrs.get("code") and check.differences(name, new, old):
            return (
                "its cells were edited, and now give other numbers. To keep them, delete "
                f"results/{name}.nc and run again"
            )
    return ""


class Run:
    """Carries out a request, and can say at any moment what it has kept."""

    def __init__(self, wanted: Request) -> None:
        if address := wanted.environment["EKI_SCHEDULER"]:
            cluster.connect(address).close()
        self._wanted, self._root = wanted, project.checkout()
        self._seconds: dict[str, float] = {}  # of each finished notebook
        self._differences: dict[str, list[str]] = {}  # of each result that has been compared
        self._remarks: list[str] = []

    def complete(self) -> int:
        """Returns 0, or 1 if the check was asked for and fails."""
        start, wanted = time.monotonic(), self._wanted
        print(f"Writing to {wanted.folder}", flush=True)
        schedule.run(wanted, self._receive)
        print(f"Report: {report.write(wanted.folder, self._seconds, time.monotonic() - start)}")
        for line in self._remarks + check.verdict(self._differences, wanted.check):
            print(line)
        return 1 if wanted.check and any(self._differences.values()) else 0

    def _receive(self, name: str, written: Path, seconds: float) -> None:
        """Compare a finished notebook's result, and only then move its files to their place."""
        folder, own = self._wanted.folder, Path("notebooks", f"{name}.ipynb")
        executed, result = project.read(written / own), project.result_file(written, name)
        if not result.exists() and project.result_file(self._root or folder, name).exists():
            raise execute.NotebookError(f"{name} ran to its end, but saved no result")
        if self._root and self._wanted.standard and result.exists():
            if (old := check.committed(self._root, name)) is None:
                self._remarks.append(f"{name} has no readable committed result to compare with")
            else:
                self._differences[name] = check.differences(name, results.load(result), old)
        if folder == self._root and (why := _objection(name, folder, written, executed)):
            folder = project.scratch("changed")
            self._remarks.append(f"{name} replaces nothing, because {why}. See {folder}")
        else:
            self._seconds[name] = seconds
        for file in sorted(filter(Path.is_file, written.rglob("*"))):
            if file != written / own:
                write_atomically(folder / file.relative_to(written), file.read_bytes())
        execute.write(executed, folder / own)

    def kept(self) -> str:
        """What an interruption leaves, and how to go on."""
        wanted, trials = self._wanted, project.trial_store()
        return (
            f"Kept {len(self._seconds)} of {len(wanted.changes)} notebooks in {wanted.folder}, "
            f"and {store.count(trials):,} finished trials in {trials}. To go on, run the same "
            f"command again{' without --fresh' if wanted.environment['EKI_FRESH'] else ''}."
        )
