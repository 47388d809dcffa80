"""Only a whole, default run of the command replaces committed files, and it ends with a verdict."""

import subprocess

import nbformat
import pytest
import xarray as xr
from nbformat.v4 import new_code_cell, new_notebook

from eki_replication.chapters import prose
from eki_replication.experiments import results

START = """
import xarray as xr
from eki_replication.chapters import prose
from eki_replication.chapters.notebook import Notebook
notebook = Notebook("{name}", globals())
"""
CLOSING = """notebook.save(xr.Dataset({"cost": noise * scale}))
prose.check(notebook, {1: "It is one."}[scale])"""


def write(project, name, before="", noise=18.0, closing=CLOSING, saved_as=None):
    cells = [
        new_code_cell("scale = 1", metadata={"tags": ["parameters"]}),
        new_code_cell(before),
        new_code_cell(START.format(name=saved_as or name)),
        new_code_cell(f"noise = {noise}"),
        nbformat.v4.new_markdown_cell("It is one."),
        new_code_cell(closing, metadata={"tags": ["hide-cell"]}),
    ]
    nbformat.write(new_notebook(cells=cells), project.folder / f"notebooks/{name}.ipynb")


def commit_result(project, name):
    data = results.combine(xr.Dataset({"cost": 18.0}), {"scale": 1})
    results.save(data, project.folder / f"results/{name}.nc")


def cost(folder, name):
    return results.load(folder / f"results/{name}.nc").cost


@pytest.fixture
def project(project):
    """With the overview alone of our notebooks, so that a report takes no time."""
    for file in project.folder.glob("[nr]*s/[0-9][0-9]_*"):
        if file.stem != "00_overview":
            file.unlink()
    return project.without_book()


def test_a_default_run_replaces_results_and_says_whether_they_agree_with_gits(project):
    commit_result(project, "20_same"), commit_result(project, "21_edited")
    author = "-c", "user.name=test", "-c", "user.email=test@example.invalid"
    for step in ["init"], ["add", "results"], [*author, "commit", "--no-gpg-sign", "-m", "Test"]:
        subprocess.run(["git", *step], cwd=project.folder, check=True, capture_output=True)
    write(project, "20_same", noise=18 + 1e-9)
    write(project, "21_edited", noise=60.0)
    write(project, "22_new")
    lines = project.run("reproduce.py", 20, 21, 22).splitlines()
    (kept, new), (edited, last) = sorted(lines[-4:-2]), lines[-2:]
    assert kept.startswith("21_edited replaces nothing, because its cells were edited")
    assert new == "22_new has no readable committed result to compare with"
    assert edited == "21_edited DIFFERS: cost differs in 1 of 1 values"
    assert last == "The results DIFFER from the committed ones (1 of 2 compared)."
    assert (cost(project.folder, "21_edited"), cost(project.folder, "22_new")) == (18, 18)
    assert cost(project.folder, "20_same") == 18 + 1e-9

    (project.folder / "results/21_edited.nc").unlink()  # the last commit still has 18
    assert project.run("reproduce.py", 21).splitlines()[-2] == edited
    assert cost(project.folder, "21_edited") == 60
    last = project.run("reproduce.py", 20).splitlines()[-1]
    assert last == "The results agree with the committed ones up to rounding (1 compared)."


def test_other_values_another_name_and_an_edit_in_mid_run_replace_nothing(project):
    commit_result(project, "20_later"), commit_result(project, "22_busy")
    write(project, "20_later", before="scale = 2")
    write(project, "21_copy", noise=60.0, saved_as="22_busy")
    edit = "import pathlib; file = pathlib.Path('notebooks/22_busy.ipynb')\n"
    edit += "file.write_bytes(file.read_bytes().replace(b'It is', b'We find'))"
    write(project, "22_busy", before=edit)
    before = project.committed()
    output = project.run("reproduce.py", 20, 21, 22)
    assert "20_later replaces nothing, because a cell sets other parameters" in output
    assert "21_copy replaces nothing, because it saves its files under another" in output
    assert "22_busy replaces nothing, because it was edited during the run" in output
    busy = project.folder / "notebooks/22_busy.ipynb"
    assert project.committed() == before | {busy: before[busy].replace(b"It is", b"We find")}

    # Its closing cell would fail with this value, so it ran only as far as the saving.
    apart = project.folder / "runs/changed"
    assert cost(apart, "20_later") == 36
    assert prose.NOT_CHECKED in (apart / "notebooks/20_later.ipynb").read_text("utf-8")


@pytest.mark.parametrize(
    ("closing", "arguments", "cause"),
    [(f"{CLOSING}\n1 / 0", [], "ZeroDivisionError"), ("scale", ["--check"], "saved no result")],
    ids=["fails after saving", "saves nothing"],
)
def test_a_run_that_is_not_whole_replaces_and_passes_nothing(project, closing, arguments, cause):
    commit_result(project, "20_mine")
    (stale := project.folder / "runs/check/results").mkdir(parents=True)
    (stale / "20_mine.nc").write_bytes((project.folder / "results/20_mine.nc").read_bytes())
    write(project, "20_mine", noise=60.0, closing=closing)
    before = project.committed()
    assert cause in project.run("reproduce.py", 20, *arguments, status=1)
    assert project.committed() == before
