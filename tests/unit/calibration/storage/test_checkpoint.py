import os
import pickle

import numpy as np
import pytest
import xarray as xr
from cases import NOISE, advance, assert_identical, lossy
from cases import start as start_with

import eki
from eki_toolbox.calibration.storage import keys

pytestmark = pytest.mark.filterwarnings("ignore:.*model runs failed")


@pytest.mark.parametrize("steps", [0, 3])
def test_a_loaded_inversion_continues_to_the_bit(start, steps, tmp_path):
    inversion = advance(start(noise_cov=np.diag(NOISE) + 0.01), steps, lossy)
    asked = inversion.ask()
    inversion.save(tmp_path / "state.nc")
    loaded = eki.load(tmp_path / "state.nc")
    assert type(loaded) is type(inversion)
    np.testing.assert_array_equal(loaded.ask(), asked)
    assert_identical(advance(loaded, 6, lossy), advance(inversion, 6, lossy))


@pytest.fixture
def saved(tmp_path):
    advance(start_with("eki"), 2).save(tmp_path / "state.nc")
    return tmp_path / "state.nc"


@pytest.mark.parametrize("keep", [0, 5, 100, 0.5, -1])
def test_a_truncated_file_says_so(saved, keep):
    content = saved.read_bytes()
    saved.write_bytes(content[: len(content) // 2 if keep == 0.5 else keep])
    with pytest.raises(ValueError, match="truncated"):
        eki.load(saved)


def test_a_changed_number_is_noticed(saved):
    number = xr.load_dataset(saved)["ensemble"].values[1, 1]
    saved.write_bytes(saved.read_bytes().replace(number.tobytes(), (number + 1).tobytes()))
    with pytest.raises(ValueError, match="damaged"):
        eki.load(saved)


@pytest.mark.parametrize(
    "content",
    [b"a,b\n1,2\n", pickle.dumps({}), bytes(xr.Dataset({"a": 1}).to_netcdf(engine="h5netcdf"))],
    ids=["text", "pickle", "netcdf"],
)
def test_a_foreign_file_says_so(saved, content):
    saved.write_bytes(content)
    with pytest.raises(ValueError, match="not an eki checkpoint"):
        eki.load(saved)


def test_a_newer_file_says_so(saved):
    xr.load_dataset(saved).assign_attrs(format_version=keys.VERSION + 1).to_netcdf(saved)
    with pytest.raises(ValueError, match="newer"):
        eki.load(saved)


def test_the_warning_of_a_failed_run_is_given_again_after_loading(tmp_path):
    inversion = eki.ETKI(np.eye(3), [50.0, 60.0], 1.0, dt="misfit")
    with pytest.warns(RuntimeWarning, match="Do not trust") as first:
        inversion.run(lambda member: [0.0, 0.0], 100)
    inversion.save(tmp_path / "state.nc")
    with pytest.warns(RuntimeWarning) as second:
        eki.load(tmp_path / "state.nc").run(lambda member: [0.0, 0.0], 100)
    assert str(second[0].message) == str(first[0].message)


@pytest.mark.skipif(os.name != "posix", reason="needs permissions and named pipes")
def test_saving_keeps_a_files_permissions_and_replaces_no_pipe(saved):
    saved.chmod(0o600)
    eki.load(saved).save(saved)
    assert saved.stat().st_mode & 0o777 == 0o600
    os.mkfifo(pipe := saved.with_name("pipe"))
    with pytest.raises(OSError, match="pipe or a device"):
        eki.load(saved).save(pipe)
    assert pipe.is_fifo()
