"""The manual's script for batch jobs, run as a user would: in a new process each time."""

import doctest
import os
import re
import subprocess
import sys

import numpy as np
import pytest
from projects import ROOT

import eki

PAGE = (ROOT / "docs/models.md").read_text("utf-8")
BLOCK = re.search(r"(?s)## Batch jobs.*?```pycon\n(.*?)```", PAGE)[1]
SCRIPT = "".join(example.source for example in doctest.DocTestParser().get_examples(BLOCK))


def model(members):
    return members[:, :1] / (1 + members[:, 1:] * np.arange(3))


@pytest.fixture(params=["here", pytest.param("in new processes", marks=pytest.mark.slow)])
def job(request, tmp_path, monkeypatch, capsys):
    """Runs the script, and returns what it prints."""

    def here():
        exec(SCRIPT, {})
        return capsys.readouterr().out

    def in_a_new_process():
        environment = os.environ | {"PYTHONPATH": str(ROOT)}
        return subprocess.check_output([sys.executable, "-c", SCRIPT], env=environment, text=True)

    monkeypatch.chdir(tmp_path)
    return here if request.param == "here" else in_a_new_process


def test_the_batches_end_where_an_unbroken_run_does_though_jobs_run_twice(job, tmp_path):
    for batch in range(20):
        said = job()
        if batch in (0, 2) or said.startswith("Finished"):
            files = {file: file.read_bytes() for file in tmp_path.iterdir()}
            assert job() == said
            assert files == {file: file.read_bytes() for file in tmp_path.iterdir()}
        if said.startswith("Finished"):
            break
        assert said == f"Run members_{batch}.txt\n"
        members = np.loadtxt(f"members_{batch}.txt")
        assert (members > 0).all()
        np.savetxt(f"outputs_{batch}.txt", model(members))

    prior = eki.Prior([50, 2], [20, 1], lower=0)
    z = np.random.default_rng(0).standard_normal((40, 2))
    unbroken = eki.ETKI(z, [60, 30, 20], 1.0, dt="misfit")
    unbroken.run(lambda z: model(prior.physical(z)), 20, vectorized=True)
    assert unbroken.finished and eki.load("state.nc").history.identical(unbroken.history)

    # The posterior, by weighing a grid of z.
    z = np.stack(np.meshgrid(*[np.linspace(-3, 3, 601)] * 2), -1).reshape(-1, 2)
    grid = prior.physical(z)
    weights = np.exp(-((z**2).sum(1) + ((model(grid) - [60, 30, 20]) ** 2).sum(1)) / 2)
    mean, std = np.average(grid, 0, weights), np.cov(grid.T, aweights=weights).diagonal() ** 0.5
    printed = np.array(re.findall(r"\d+\.\d+", said), float)
    assert (abs(printed[:2] - mean) < std / 2).all()
    np.testing.assert_allclose(printed[2:], std, rtol=0.15)
