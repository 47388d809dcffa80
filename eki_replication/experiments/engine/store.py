"""Finished trials, a file for each batch, under a key of their settings, seed and code."""

import errno
import hashlib
import io
import os
import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from eki_replication.experiments.engine import progress
from eki_replication.experiments.engine.trials import Outcome
from eki_toolbox.files import write_atomically


def key(identity: str, seed: int) -> str:
    return hashlib.sha256(repr((identity, seed)).encode()).hexdigest()[:32]


def _run() -> str:
    """Names this run of the command. It is empty in a notebook that runs by itself."""
    return os.environ.get("EKI_RUN", "")


def _file(folder: Path, key: str, numbers: range) -> Path:
    return folder / f"{key}-{numbers.start}-{numbers.stop}.npz"


def batches(folder: Path) -> dict[str, list[range]]:
    """For each key, the numbers of the trials in each of its files."""
    found = defaultdict(list)
    for file in folder.glob("*-*.npz"):
        if parts := re.fullmatch(r"(\w+)-(\d+)-(\d+)", file.stem):
            found[parts[1]].append(range(int(parts[2]), int(parts[3])))
    return found


def read(folder: Path, key: str, numbers: range) -> dict[int, Outcome]:
    """A batch's trials by number, or none if its file fails its archive's checksums.

    With $EKI_FRESH, also none unless this run of the command computed them itself.
    """
    try:
        with np.load(io.BytesIO(_file(folder, key, numbers).read_bytes())) as entry:
            if os.environ.get("EKI_FRESH") and not (_run() and entry["run"] == _run()):
                return {}
            rows = zip(*(entry[name] for name in Outcome._fields), strict=True)
            return dict(zip(numbers, map(Outcome._make, rows), strict=True))
    except Exception:  # damage shows as many kinds of exception, and has one remedy
        return {}


def write(folder: Path, key: str, numbers: range, outcomes: list[Outcome]) -> bool:
    """False, with a notice, where the folder may not be written to. A full disk is an error."""
    buffer, columns = io.BytesIO(), zip(*outcomes, strict=True)
    np.savez(buffer, **dict(zip(Outcome._fields, columns, strict=True)), run=_run())  # type: ignore[arg-type]
    try:
        write_atomically(_file(folder, key, numbers), buffer.getvalue(), durable=False)
    except OSError as error:
        if error.errno not in (errno.EACCES, errno.EPERM, errno.EROFS, errno.ENOTDIR, errno.EEXIST):
            raise
        progress.notify(
            f"Trials are not stored, because {folder} is not a writable folder. "
            "Set EKI_TRIALS to one that is."
        )
        return False
    return True


def count(folder: Path) -> int:
    """The number of stored trials."""
    return sum(len(set().union(*each)) for each in batches(folder).values())
