"""What make, CI and GitHub's workflows run."""

import re
import shutil
import subprocess

import pytest
from projects import ROOT

FIRST_ON_NODE_24 = {"checkout": 5, "setup-python": 6, "upload-pages-artifact": 5, "deploy-pages": 5}


@pytest.mark.parametrize("workflow", ["test.yml", "book.yml"])
def test_every_action_is_built_for_node_24(workflow):
    text = (ROOT / ".github/workflows" / workflow).read_text("utf-8")
    used = re.findall(r"uses: actions/([\w-]+)@v(\d+)", text)
    assert len(used) == text.count("uses:")
    assert [name for name, version in used if int(version) < FIRST_ON_NODE_24[name]] == []


@pytest.mark.skipif(not shutil.which("make"), reason="it needs make")
def test_ci_runs_the_quick_tests_and_then_the_slow_ones_once_each():
    for file in ".ci/run", ".github/workflows/test.yml":
        assert "make test test-all" in (ROOT / file).read_text("utf-8")
    command = "make", "--dry-run", "--old-file", ".venv/ready", "test", "test-all"
    planned = subprocess.check_output(command, cwd=ROOT, encoding="utf-8")
    assert re.findall(r"pytest .* -m (.+)", planned) == ['"not slow"'] * 3 + ["slow"] * 2
