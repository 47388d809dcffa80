"""Where things are: the notebooks, the committed results, stored trials and a run's files."""

import hashlib
import json
import os
import re
from pathlib import Path
from typing import Any

_PACKAGE = Path(__file__).resolve().parents[2]  # eki_replication

Json = dict[str, Any]


def is_checkout(folder: Path) -> bool:
    return (folder / "reproduce.py").is_file() and (
        folder / "notebooks/00_overview.ipynb"
    ).is_file()


def checkout() -> Path | None:
    """The clone that `eki` runs from, or else the one that the working directory is in."""
    return next(filter(is_checkout, [_PACKAGE.parent, Path.cwd(), Path.cwd().parent]), None)


def notebooks() -> dict[str, Path]:
    """Each notebook by name. The overview comes last, for it reads the others' results."""
    files = sorted(((checkout() or _PACKAGE) / "notebooks").glob("[0-9][0-9]_*.ipynb"))
    files = [file for file in files if file.stem.isascii() and file.stem.replace("_", "").isalnum()]
    return {file.stem: file for file in files[1:] + files[:1]}


def read(file: Path) -> Json:
    """A notebook's contents, or an error that names the file and its fault."""
    content = file.read_bytes()
    if re.search(rb'(?m)^\s*"?<{7} ', content):
        raise ValueError(f"{file} has a merge conflict: look for <<<<<<< in it")
    try:
        notebook = json.loads(content)
        for cell in notebook["cells"]:
            tags(cell), text(cell), cell["cell_type"], notebook["metadata"]
    except (ValueError, LookupError, TypeError) as error:
        raise ValueError(f"{file} is damaged, or is not a notebook: {error!r}") from None
    return notebook


def tags(cell: Json) -> list[str]:
    return cell["metadata"].get("tags", [])


def text(cell: Json) -> str:
    return "".join(cell["source"])


def result_file(folder: Path, name: str) -> Path:
    return folder / "results" / f"{name}.nc"


def trial_store() -> Path:
    if folder := os.environ.get("EKI_TRIALS"):
        return Path(folder)
    if root := checkout():
        return root / ".trials"
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "nesterov-eki"


def scratch(label: str, settings: Any = None) -> Path:
    """An ignored folder for a run that must not replace the committed files."""
    if settings:
        label += "-" + hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()[:6]
    return (checkout() or Path.cwd()) / "runs" / label
