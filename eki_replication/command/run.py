"""One run of the command: the notebooks, then the report, then the check."""

import time
from pathlib import Path

from eki_replication.command import check, report, schedule
from eki_replication.command.request import Request
from eki_replication.experiments import results
from eki_replication.experiments.engine import cluster, project, store


class Run:
    """Carries out a request, and can say at any moment what it has kept."""

    def __init__(self, wanted: Request) -> None:
        if address := wanted.environment["EKI_SCHEDULER"]:
            cluster.connect(address).close()
        self._wanted = wanted
        self._seconds: dict[str, float] = {}  # of each finished notebook

    def complete(self) -> int:
        """Returns 0, or 1 if the check was asked for and fails."""
        start, folder = time.monotonic(), self._wanted.folder
        print(f"Writing to {folder}", flush=True)
        schedule.run(self._wanted, self._seconds)
        print(f"Report: {report.write(folder, self._seconds, time.monotonic() - start)}")
        return 1 if self._wanted.check and not self._agrees() else 0

    def _agrees(self) -> bool:
        committed, agrees = results.load_all(project.checkout() or Path()), True
        for name in filter(committed.__contains__, self._wanted.changes):
            new = results.load(project.result_file(self._wanted.folder, name))
            if found := check.differences(name, new, committed[name]):
                print(f"{name} DIFFERS: {'; '.join(found)}")
                agrees = False
            else:
                print(f"{name} matches the committed result")
        return agrees

    def kept(self) -> str:
        """What an interruption leaves, and how to go on."""
        wanted, trials = self._wanted, project.trial_store()
        return (
            f"Kept {len(self._seconds)} of {len(wanted.changes)} notebooks in {wanted.folder}, "
            f"and {store.count(trials):,} finished trials in {trials}. To go on, run the same "
            f"command again{' without --fresh' if wanted.environment['EKI_FRESH'] else ''}."
        )
