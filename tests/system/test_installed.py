"""The package with no extras, in a clean environment and outside any checkout."""

import os
import subprocess
import sys
import zipfile

import pages
import pytest
import xarray as xr
from projects import ROOT

from eki_replication.chapters import prose
from eki_replication.command import notice

pytestmark = pytest.mark.slow


def test_the_wheel_and_a_git_url_run_the_notebooks(project, tmp_path):
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("EKI_", "PYTHON"))}
    environment["XDG_CACHE_HOME"] = str(tmp_path / "cache")
    scripts = tmp_path / "an environment" / ("Scripts" if os.name == "nt" else "bin")

    def run(*command, cwd=tmp_path, env=None):
        done = subprocess.run(command, cwd=cwd, env=env, capture_output=True, errors="replace")
        assert done.returncode == 0, done.stdout + done.stderr

    def install(*arguments):
        pip = sys.executable, "-m", "pip", "--python", scripts.parent
        run(*pip, "install", "--no-compile", "-c", ROOT / "requirements.lock", *arguments)

    run(sys.executable, "-m", "hatchling", "build", "-t", "wheel", cwd=project.folder)
    (wheel,) = project.folder.glob("dist/*.whl")
    assert not [name for name in zipfile.ZipFile(wheel).namelist() if "__pycache__" in name]
    run(sys.executable, "-m", "venv", "--without-pip", scripts.parent)
    install(wheel)
    run(scripts / "eki-reproduce", "--quick", "--out", "wheel", env=environment)
    for kind in "notebooks", "figures", "results":
        written = {file.name for file in (tmp_path / "wheel" / kind).iterdir()}
        assert written == {file.name for file in (ROOT / kind).glob("[0-9][0-9]_*")}
    for kind in "notebooks", "docs":
        built = {file.stem for file in (tmp_path / "wheel/book" / kind).iterdir()}
        sources = [*ROOT.glob(f"{kind}/*.ipynb"), *ROOT.glob(f"{kind}/*.md")]
        assert built == {file.stem for file in sources} - {"00_overview"}
    for file in (tmp_path / "wheel/notebooks").iterdir():  # no closing check fits a quick run
        executed = file.read_text("utf-8")
        assert prose.NOT_CHECKED in executed and prose.DIFFERS not in executed, file.name
    assert pages.faults(*(tmp_path / "wheel").rglob("*.html")) == []

    author = "-c", "user.name=test", "-c", "user.email=test@example.invalid"
    for step in ["init"], ["add", "."], [*author, "commit", "--no-gpg-sign", "-m", "Test"]:
        run("git", *step, cwd=project.folder)
    install("--force-reinstall", "--no-deps", f"git+{project.folder.as_uri()}")
    run(scripts / "eki-reproduce", "04", "--quick", "--fresh", "--out", "git", env=environment)
    assert pages.faults(*(tmp_path / "git").rglob("*.html")) == []
    executed = (tmp_path / "git/notebooks/04_time_steps.ipynb").read_text("utf-8")
    page = pages.parse(tmp_path / "git/book/notebooks/04_time_steps.html").article.text
    assert 0 < executed.find(notice.HEADLINE) < executed.find("What we find")
    assert page.strip().startswith(notice.HEADLINE)
    name = "results/04_time_steps.nc"
    assert xr.load_dataset(tmp_path / "git" / name).identical(
        xr.load_dataset(tmp_path / "wheel" / name)
    )
