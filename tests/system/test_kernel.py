"""A small notebook in the command's kernel: what it keeps, ignores and says when it fails."""

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from eki_replication.command.execute import NotebookError, execute


def executed(folder, *cells, **environment):
    cells = [new_code_cell(cell) if isinstance(cell, str) else cell for cell in cells]
    nbformat.write(new_notebook(cells=cells), folder / "mine.ipynb")
    execute(folder / "mine.ipynb", {}, folder / "out.ipynb", environment)
    return nbformat.read(folder / "out.ipynb", 4).cells


def test_the_authors_metadata_stays_and_neither_timing_nor_an_earlier_run_leaves_a_trace(tmp_path):
    given = {"mystnb": {"image": {"alt": "The cost"}}, "editable": False}
    code, text = executed(
        tmp_path,
        new_code_cell("left_over = 1", metadata={"tags": ["injected-parameters"]}),
        new_code_cell("print(1, flush=True); print('left_over' in dir())", metadata=given),
        new_markdown_cell("a"),
    )
    assert [output.text for output in code.outputs] == ["1\nFalse\n"]
    assert (code.metadata, text.metadata) == (given, {})


def test_the_readers_settings_and_a_home_that_cannot_be_written_leave_no_trace(tmp_path):
    profile, rounding = tmp_path / "profile_default", "import numpy; numpy.set_printoptions(1)"
    (profile / "startup").mkdir(parents=True)
    (profile / "startup/mine.py").write_text(rounding, "utf-8")
    config = f"c.InteractiveShellApp.exec_lines = [{rounding!r}]"
    (profile / "ipython_config.py").write_text(config, "utf-8")
    (file := tmp_path / "matplotlibrc").write_text("no.such.key: 1", "utf-8")
    settings = dict.fromkeys(["HOME", "MPLCONFIGDIR", "MATPLOTLIBRC"], str(file))
    settings |= {"IPYTHONDIR": str(tmp_path), "PYTHONSTARTUP": str(profile / "startup/mine.py")}
    settings |= {"MPLBACKEND": "no such backend", "PYTHONWARNINGS": "always"}
    code = "import numpy, matplotlib.pyplot as plt; print(numpy.array([0.703])); plt.plot([1]);"
    (cell,) = executed(tmp_path, code, **settings)
    printed, picture = cell.outputs
    assert printed.text == "[0.703]\n" and "image/png" in picture.data


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("x = 1\n%timit x", "`x = 1`: UsageError: Line magic function `%timit` not found"),
        ("raise SystemExit", "`raise SystemExit`: SystemExit"),
        ("import os; os._exit(0)", "Kernel died"),
    ],
)
def test_a_cell_that_ends_the_run_is_named_with_its_cause(tmp_path, code, cause):
    with pytest.raises(NotebookError, match=rf"mine failed in cell In \[2\].*{cause}"):
        executed(tmp_path, "1", code, "2")
    assert not (tmp_path / "out.ipynb").exists()


def test_a_kernel_that_cannot_start_says_why(tmp_path, monkeypatch):
    (tmp_path / "ipykernel.py").write_text("raise ImportError('a library is broken')", "utf-8")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(NotebookError, match="mine failed to start.*a library is broken"):
        executed(tmp_path, "1")
