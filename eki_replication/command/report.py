"""report.html: the entrance to a run's pages, with the run's parameters, versions and times."""

import json
import re
import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import jinja2
import xarray as xr

from eki_replication.chapters import parameters, prose
from eki_replication.chapters.notebook import is_standard
from eki_replication.command import notice
from eki_replication.command.book import build, contents
from eki_replication.experiments import results
from eki_replication.experiments.engine import project
from eki_toolbox.files import write_atomically


def _question(name: str) -> str:
    with suppress(ValueError):  # a notebook that did not run may be damaged
        if heading := re.search(r"(?m)^# (.+)", prose.markdown(project.notebooks()[name])):
            return heading[1]
    return name


def _changes(name: str, folder: Path, data: xr.Dataset) -> str:
    if folder == project.checkout():  # whose results define what is standard
        return ""
    defaults = parameters.defaults(project.notebooks()[name])
    unrecorded = {key: value for key, value in defaults.items() if value == []}
    used = unrecorded | results.parameters_of(data)
    if is_standard(name, used):
        return ""
    # If none differs from the parameters cell, the reader has edited that cell.
    changed = {key: value for key, value in used.items() if value != defaults.get(key)} or used
    return ", ".join(f"{key} = {value!r}" for key, value in changed.items())


def _doubt(file: Path) -> str:
    try:
        return notice.reason(notice.read(file), file)
    except (OSError, ValueError):
        return "The executed notebook is missing or damaged."


def _entry(name: str, folder: Path, data: xr.Dataset | None) -> dict[str, str]:
    """What the report says of one notebook. Whatever the run does not have is empty."""
    pictures = sorted(folder.glob(f"figures/{name}*.png"))
    changes = "" if data is None else _changes(name, folder, data)
    versions = {} if data is None else json.loads(data.attrs["versions"])
    return dict(
        name=name,
        question=_question(name),
        picture=f"figures/{pictures[0].name}" if pictures else "",
        doubt=notice.OTHER_PARAMETERS if changes else _doubt(folder / f"notebooks/{name}.ipynb"),
        changes=changes,
        parameters="" if data is None else data.attrs["parameters"],
        versions=", ".join(f"{package} {number}" for package, number in versions.items()),
    )


def _build(folder: Path, pages: list[contents.Page]) -> str:
    """Why the pages could not be built, or nothing if they were."""
    try:
        build.build(folder, pages)
    except Exception as error:  # whatever Sphinx meets, the run's results are worth more
        cause = " ".join(str(error).split()) or type(error).__name__
        print(f"warning: the results are kept, but have no pages: {cause}", file=sys.stderr)
        return cause
    return ""


def write(folder: Path, seconds: Mapping[str, float], total: float) -> Path:
    """Report on all results in `folder`. `seconds` has the notebooks that have just run."""
    pages = contents.pages(folder)
    failure = _build(folder, pages)
    addresses = {
        page.file.stem: page.path if failure else f"{contents.FOLDER}/{page.name}.html"
        for page in pages
        if page.file.suffix == ".ipynb"
    }
    datasets = results.load_all(folder)
    names = list(dict.fromkeys([*addresses, *datasets]))  # a run in JupyterLab has no page
    template = Path(__file__).with_suffix(".jinja").read_text(encoding="utf-8")
    page = jinja2.Template(template, autoescape=True, trim_blocks=True).render(
        entries=[_entry(name, folder, datasets.get(name)) for name in names],
        addresses=addresses,
        seconds=seconds,
        absent=sorted(name[:2] for name in project.notebooks() if name not in names),
        failure=failure,
        total=total,
    )
    write_atomically(folder / "report.html", f"{page}\n".encode())
    return folder / "report.html"
