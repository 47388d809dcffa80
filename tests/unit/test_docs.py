"""The README, the docs and the set-up files agree with the code and the results."""

import ast
import doctest
import inspect
import json
import re
import shutil
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from projects import ROOT

import eki
from eki.checks import PACKAGES

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/[!.]*.md"))]
NOTEBOOKS = sorted(ROOT.glob("notebooks/[!.]*.ipynb"))
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
EXTRAS = [PROJECT["optional-dependencies"][name] for name in ("cluster", "lab", "test")]
REQUIRED = sum(EXTRAS, PROJECT["dependencies"])


def test_the_readme_is_short():
    assert len(PAGES[0].read_text("utf-8").split()) <= 900


def test_the_manual_is_short():
    assert len(PAGES[1:]) <= 12
    assert sum(len(page.read_text("utf-8").split()) for page in PAGES[1:]) <= 24_000


def examples():
    for page in PAGES:
        blocks = re.findall(r"(?ms)^```py\w*\n(.*?)^```", page.read_text("utf-8"))
        for number, block in enumerate(blocks, start=1):
            yield pytest.param(block.rstrip(), id=f"{page.name}-{number}")


@pytest.mark.parametrize("block", list(examples()))
def test_each_example_runs_by_itself_and_prints_what_it_shows(block, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "results", tmp_path / "results")
    text = re.sub(r"\n\n(?!>>>)", "\n<BLANKLINE>\n", block)
    test = doctest.DocTestParser().get_doctest(text, {"__name__": "__main__"}, "example", None, 0)
    failed, attempted = doctest.DocTestRunner().run(test)
    assert attempted and not failed


def cells(notebook):
    return json.loads(notebook.read_bytes())["cells"]


@pytest.mark.parametrize("notebook", NOTEBOOKS, ids=lambda file: file.stem)
def test_each_picture_has_a_description_of_its_own(notebook):
    descriptions = [
        cell["metadata"].get("mystnb", {}).get("image", {}).get("alt", "")
        for cell in cells(notebook)
        for output in cell.get("outputs", [])
        if any(kind.startswith("image/") for kind in output.get("data", {}))
    ]
    assert all(len(each.split()) >= 8 for each in descriptions), descriptions
    assert len(set(descriptions)) == len(descriptions)


def test_a_link_names_a_chapter_by_its_title_and_not_by_its_number():
    pattern = r"(?i)\[(?:notebooks? |chapters? )?\d\d\]\(\S*ipynb|\[[^\]]*notebooks? \d\d"
    found = {page.name: re.findall(pattern, page.read_text("utf-8")) for page in PAGES}
    for notebook in NOTEBOOKS:
        text = "".join("".join(cell["source"]) for cell in cells(notebook))
        found[notebook.name] = re.findall(pattern, text)
    assert not {name: links for name, links in found.items() if links}


def test_the_reference_links_each_public_name_to_the_file_that_defines_it():
    text = (ROOT / "docs/api.md").read_text("utf-8")
    listed = dict(re.findall(r"(?m)^- \[`(eki\.[\w.]+)`\]\(\.\./(\S+)\)", text))
    public = {f"{m.__name__}.{n}": getattr(m, n) for m in (eki, eki.problems) for n in m.__all__}
    files = {name: Path(inspect.getfile(inspect.unwrap(each))) for name, each in public.items()}
    assert {name: ROOT / path for name, path in listed.items()} == files


def test_links_lead_somewhere():
    for page in PAGES + NOTEBOOKS:
        for target in re.findall(r"\]\(([\w./]+\.\w+)(?:#[\w.-]+)?\)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_notebooks_are_executed_and_hold_no_warning_or_local_path():
    for notebook in NOTEBOOKS:
        text = notebook.read_text("utf-8")
        found = re.findall(r'"execution_count": null|"stderr"|ipykernel_|site-packages', text)
        assert not found, notebook.name


def test_environment_yml_lists_what_pyproject_does():
    *packages, pip = yaml.safe_load((ROOT / "environment.yml").read_text("utf-8"))["dependencies"]
    # On conda-forge, Playwright's library has another name, and MathJax's package comes from pip.
    everywhere = [each for each in REQUIRED if ";" not in each and "mathjax" not in each]
    everywhere = [each.replace("playwright", "playwright-python") for each in everywhere]
    assert sorted(packages) == sorted(["python" + PROJECT["requires-python"], "pip", *everywhere])
    assert pip == {"pip": ["--editable ."]}


def test_the_lock_pins_every_requirement_and_holds_no_address():
    text = (ROOT / "requirements.lock").read_text("utf-8")
    pins = re.findall(r"^([\w.-]+)==([\w.]+)", text, re.MULTILINE)
    assert len(pins) == len(text.splitlines()) and "://" not in text
    for needed in map(Requirement, REQUIRED):
        versions = [version for name, version in pins if name == canonicalize_name(needed.name)]
        fits = [version in needed.specifier for version in versions]
        assert any(fits) and (all(fits) or needed.marker), needed


def test_every_library_that_the_package_imports_is_declared_with_a_lower_bound():
    imported = set()
    for file in ROOT.glob("eki*/**/*.py"):
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                imported |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imported.add(node.module.partition(".")[0])
    bounded = [each for each in PROJECT["dependencies"] + EXTRAS[0] if ">=" in each]
    declared = {canonicalize_name(Requirement(each).name) for each in bounded}
    providers = packages_distributions()
    for name in imported - {*PACKAGES, *sys.stdlib_module_names}:
        assert declared & set(map(canonicalize_name, providers[name])), name
