"""A sentence whose numbers have moved is shown to the reader, and is never committed."""

import json
from types import SimpleNamespace

import pytest
from projects import ROOT

from eki_replication.chapters import prose
from eki_replication.evidence import headlines
from eki_replication.experiments import results
from eki_replication.experiments.engine import project


def test_only_markdown_counts_and_a_difference_is_shown(tmp_path, monkeypatch, capsys):
    cells = [
        {"cell_type": "markdown", "metadata": {}, "source": ["It ends **−2.19**\n", "lower."]},
        {"cell_type": "code", "metadata": {}, "source": ["# saves 61%"]},
    ]
    (file := tmp_path / "a.ipynb").write_text(json.dumps({"cells": cells, "metadata": {}}), "utf-8")
    monkeypatch.setattr(project, "notebooks", lambda: {"a": file})
    prose.check(SimpleNamespace(name="a", standard=True), "ends -2.19 lower")
    assert "bears out" in capsys.readouterr().out
    prose.check(SimpleNamespace(name="a", standard=True), "ends -2.19", "2.19 lower", "saves 61%")
    assert capsys.readouterr().out.splitlines() == [prose.DIFFERS, "- 2.19 lower", "- saves 61%"]
    prose.check(SimpleNamespace(name="a", standard=False), "needs inf iterations")
    assert capsys.readouterr().out.splitlines() == [prose.NOT_CHECKED]


def stored_phrases(file):
    cells = json.loads(file.read_bytes())["cells"]
    outputs = [output for cell in cells for output in cell.get("outputs", [])]
    return [phrase for each in outputs for phrase in each.get("metadata", {}).get("phrases", [])]


@pytest.mark.parametrize("file", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda f: f.stem)
def test_the_text_of_today_has_the_phrases_of_the_stored_run(file):
    assert prose.DIFFERS not in file.read_text("utf-8")
    assert stored_phrases(file)
    assert prose.missing(prose.markdown(file), *stored_phrases(file)) == []


@pytest.mark.parametrize("file", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda f: f.stem)
def test_a_changed_run_skips_the_check_and_still_saves_everything(file):
    *earlier, last = [project.text(c) for c in project.read(file)["cells"] if "outputs" in c]
    assert "prose.check(" in last and "prose.check(" not in "".join(earlier)
    prose.skip_check(file, True)
    kept = "".join(prose._without_check(last.splitlines(keepends=True)))
    prose.skip_check(file, False)
    compile(kept, file.name, "exec")
    assert "prose.check(" not in kept and prose.NOT_CHECKED in kept
    for call in "notebook.save(", "notebook.show(":
        assert kept.count(call) == last.count(call)
    assert prose._without_check([last]) == [last]


def test_a_number_that_is_edited_after_the_run_is_found():
    file = ROOT / "notebooks/01_main_comparison.ipynb"
    edited = prose.markdown(file).replace("eight of the nine", "two of the nine")
    (phrase,) = prose.missing(edited, *stored_phrases(file))
    assert "eight of the nine" in phrase


def test_the_readme_has_the_numbers_of_the_committed_results():
    found = headlines.of(results.load_all(ROOT))
    assert not prose.missing(
        (ROOT / "README.md").read_text("utf-8"),
        f"to better than {found['agreement']}",
        f"in {found['lower']} of the paper's nine comparisons",
        f"saves {found['saved']} of the model runs",
        f"In {found['rivalled']} comparisons, a longer constant step",
        f"within {found['rival_iterations']} iterations",
        f"further from the true parameters in {found['further']} comparisons",
        f"{found['fewer']} times fewer model runs",
        f"after 10 iterations, not 100, the factor is only {found['fewer_early']}",
        "needed {} iterations, momentum {}, and doubling {}".format(
            found["plain"], found["the paper's momentum"], found["doubling"]
        ),
    )


def test_a_number_whose_results_are_missing_is_not_made_up():
    assert headlines.of({})["saved"] == "?"
