"""Checkpoints of every release, for every rule and momentum, open whole and continue."""

import json
import re
import shutil
from fnmatch import fnmatch

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from projects import ROOT
from scipy.optimize import least_squares
from stored.checkpoints import make

import eki
from eki_toolbox.calibration.storage import checkpoint, keys

pytestmark = pytest.mark.filterwarnings("ignore:(?i).*(runs failed|not converged|summed to 1)")
CONTINUED = json.loads((make.FOLDER / "continued.json").read_text("utf-8"))
OPTIMUM = least_squares(
    lambda u: (make.model(*u) - make.Y) / np.sqrt(make.NOISE), [0.7, 0], xtol=1e-14
).x


def load(file):
    return eki.load(file, momentum=make.schedule if "function" in file.name else None)


@pytest.fixture(params=CONTINUED)
def file(request, tmp_path):
    return tmp_path / shutil.copy(make.FOLDER / f"{request.param}.nc", tmp_path)


def test_it_opens_whole(file):
    stored, inversion = xr.load_dataset(file), load(file)
    assert_array_equal(inversion.ask(), stored["members"])
    assert_array_equal(inversion.ensemble, stored["ensemble"])
    assert_array_equal(inversion.mean, stored["estimate"])
    for name in keys.HISTORY:
        assert_array_equal(inversion.history[name], stored[name])
    settings = json.loads(stored.attrs["settings"])
    assert (type(inversion).__name__.lower(), inversion.dt) == (settings["method"], settings["dt"])
    uncounted = settings.get("final_runs", 0) if stored.attrs["format_version"] < 3 else 0
    assert inversion.history["runs"][-1] == stored["runs"][-1] + uncounted
    assert inversion.loop.stopped_at_noise == ("stopped" in file.name)


@pytest.mark.parametrize(
    "file, saved_again",
    [(name, False) for name in CONTINUED]
    + [(name, True) for name in CONTINUED if name.endswith(("mean", "etki_automatic"))],
    indirect=["file"],
)
def test_it_continues(file, saved_again):
    """A constant dt goes on as its release did. The automatic rule need only find the optimum."""
    name, automatic = file.stem[2:], load(file).dt == "auto"
    if saved_again:
        load(file).save(file)
        assert xr.load_dataset(file).attrs["format_version"] == keys.VERSION
    if name in make.FITS:
        mean = make.fit(name, 12 if automatic else 6, file).history["mean"][-1]
    else:
        inversion = make.advance(load(file))
        if automatic:
            inversion.run(lambda member: make.model(*member), 8)
        mean = inversion.mean
    if not automatic:
        assert_allclose(mean, CONTINUED[file.stem], atol=1e-10)
    else:
        assert_allclose(mean, CONTINUED[file.stem] if "regular" in name else OPTIMUM, atol=1e-3)


def test_a_new_inversion_does_not_get_the_released_momentum():
    inversion = make.advance(make.advance(make.start("eki_mean")))
    assert np.abs(inversion.mean - CONTINUED["2_eki_mean"]).max() > 1e-3


def test_a_key_that_the_table_lacks_is_not_written(tmp_path):
    loop = make.start("eki_none").loop
    with pytest.raises(KeyError, match="novelty"):
        checkpoint.write(tmp_path / "state.nc", loop.history, loop.state() | {"novelty": 1})


@pytest.mark.parametrize("name", [name for name in CONTINUED if name[0] != "1"])
def test_the_table_has_every_key_of_a_released_format(name):
    stored = xr.load_dataset(make.FOLDER / f"{name}.nc")
    settings = json.loads(stored.attrs["settings"])
    packed = [entry[0] for entry in settings.pop("packed", [])]
    found = {*stored.data_vars, *settings, *packed} - {*keys.HISTORY, "state"}
    assert {keys.KEYS[key] for key in found} == set(range(1, int(name[0]) + 1))


def test_the_docs_list_every_key_with_its_format():
    page = (ROOT / "docs/models.md").read_text("utf-8")
    rows = re.findall(r"^\| (`.*`) \| (\d) \|", page, re.MULTILINE)
    listed = [(name, int(since)) for names, since in rows for name in re.findall("`(.*?)`", names)]
    for key, since in keys.KEYS.items():
        assert any(fnmatch(key, name) and first <= since for name, first in listed), key
