"""The forms of `noise_cov`, and the matrices that are no covariance."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.linalg import block_diag

import eki
from eki_toolbox.data.observations import Data

pytestmark = pytest.mark.filterwarnings("ignore:.*observations are missing")

Y, VARIANCES = np.arange(6.0), np.arange(1.0, 7)
COV = 0.6 ** abs(Y[:, None] - Y) * np.sqrt(np.outer(VARIANCES, VARIANCES))
LETTERS, ORDER, OTHER = list("abcdef"), [3, 0, 5, 1, 4, 2], [1, 0, 2, 5, 4, 3]
SERIES, TABLE = pd.Series(Y, LETTERS), pd.DataFrame(COV, LETTERS, LETTERS)
FRAME = pd.DataFrame(Y.reshape(3, 2), pd.Index([5, 6, 7], name="t"), pd.Index([*"uv"], name="x"))
PARTS, LONG = {"u": Y[:2], "v": SERIES[2:]}, FRAME.stack().index
BY_COLUMN, BY_PART = np.tile([1.0, 2], 3), np.array([1.0, 1, 2, 2, 2, 2])
FORMS = {
    "one number": (FRAME, 2, np.full(6, 2.0)),
    "series": (SERIES, pd.Series(VARIANCES, LETTERS).iloc[ORDER], VARIANCES),
    "dict": (SERIES, pd.Series(VARIANCES, LETTERS).iloc[ORDER].to_dict(), VARIANCES),
    "own shape": (FRAME, VARIANCES.reshape(3, 2), VARIANCES),
    "own form": (FRAME, (FRAME + 1).iloc[::-1, ::-1].T, VARIANCES),
    "flat": (FRAME, VARIANCES, VARIANCES),
    "column": (Y[:, None], VARIANCES[:, None], VARIANCES),
    "square y": (Y[:4].reshape(2, 2), [[1, 2], [3, 4]], VARIANCES[:4]),
    "per column": (FRAME.values, [1, 2], BY_COLUMN),
    "per row": (FRAME.values, [[1], [2], [3]], np.repeat([1.0, 2, 3], 2)),
    "per named column": (FRAME, {"v": 2, "u": 1}, BY_COLUMN),
    "per column, as a series": (FRAME, pd.Series({"v": 2, "u": 1}), BY_COLUMN),
    "per labelled row": (FRAME, pd.Series({7: 3, 5: 1, 6: 2}), np.repeat([1.0, 2, 3], 2)),
    "per dimension": (xr.DataArray(FRAME), xr.DataArray([1, 2, 3], dims="t"), [1, 1, 2, 2, 3, 3]),
    "a lone column": (SERIES.to_frame("u"), {"v": 1, "u": 2}, np.full(6, 2.0)),
    "a named series": (SERIES.rename("u"), {"u": 2}, np.full(6, 2.0)),
    "a longer series": (SERIES[1:].to_frame("u"), SERIES[::-1] + 1, VARIANCES[1:]),
    "y has alike axes": (TABLE.iloc[:2, :2], TABLE.iloc[1::-1, 1::-1], COV[:2, :2].ravel()),
    "per level": (FRAME.stack(), {"v": 2, "u": 1}, BY_COLUMN),
    "per key": (PARTS, {"v": 2, "u": 1}, BY_PART),
    "per key, as a series": (PARTS, pd.Series({"v": 2, "u": 1}), BY_PART),
    "per key, as a list": (PARTS, [1, 2], BY_PART),
    "per variable": (FRAME.to_xarray(), xr.Dataset({"v": 2, "u": 1}), np.repeat([1.0, 2], 3)),
    "mixed columns": (FRAME, {"v": [2, 4, 6], "u": 1}, [1, 2, 1, 4, 1, 6]),
    "mixed keys": (PARTS, {"v": SERIES[::-1] + 1, "u": 1}, [1, 1, 3, 4, 5, 6]),
    "blocks": (PARTS, {"v": TABLE.iloc[ORDER, OTHER], "u": 3}, block_diag(3, 3, COV[2:, 2:])),
    "matrix": (FRAME, COV, COV),
    "matrix for a dict": (PARTS, COV, COV),
    "labelled matrix": (SERIES, TABLE.iloc[ORDER, OTHER], COV),
    "larger matrix": (SERIES[1:], TABLE.iloc[ORDER, OTHER], COV[1:, 1:]),
    "array": (SERIES, xr.DataArray(TABLE.iloc[ORDER, OTHER]), COV),
    "labelled rows": (SERIES, TABLE.iloc[ORDER, ORDER].set_axis(range(6), axis=1), COV),
    "labelled columns": (SERIES, TABLE.iloc[ORDER, ORDER].reset_index(drop=True), COV),
    "default labels": (pd.Series(Y), pd.DataFrame(COV).iloc[ORDER, OTHER], COV),
    "only the matrix labelled": (Y, TABLE.iloc[:, OTHER], COV),
    "matrix with levels": (FRAME, pd.DataFrame(COV, LONG, LONG).iloc[ORDER, OTHER], COV),
    "sparse diagonal": (FRAME, sparse.diags(VARIANCES), VARIANCES),
    **{
        kind.__name__: (SERIES, kind(COV), COV)
        for kind in (sparse.csr_array, sparse.coo_matrix, sparse.lil_array, sparse.dia_matrix)
    },
}


def assert_measures_with(data, cov):
    cov = np.diag(cov) if np.ndim(cov) == 1 else cov
    outputs = np.random.default_rng(0).normal(size=(8, data.size))
    misfits, residuals = data.misfits(outputs), (outputs - data.values)[:, data.observed]
    assert_allclose(misfits @ misfits.T, residuals @ np.linalg.solve(cov, residuals.T))


@pytest.mark.parametrize("case", FORMS)
def test_each_form_is_the_covariance_that_it_stands_for(case):
    y, noise, cov = FORMS[case]
    data = Data.read(y, noise)
    assert data.noise_cov.ndim == np.ndim(cov)
    for each in data, Data.restore(data.state()), pickle.loads(pickle.dumps(data)):
        assert_measures_with(each, cov)


@pytest.mark.parametrize("there", [1, 0, np.nan])
@pytest.mark.parametrize("form", [np.array, sparse.csr_array, np.diag, np.ma.masked_invalid])
def test_a_gap_takes_its_row_and_column_with_it(form, there):
    cov, seen = COV.copy(), Y != 2
    cov[2] = cov[:, 2] = there
    expected = COV[np.ix_(seen, seen)]
    data = Data.read(np.where(seen, Y, np.nan), form(cov))
    assert_measures_with(data, VARIANCES[seen] if form is np.diag else expected)


def test_the_noise_needs_no_label_for_a_gap():
    assert_measures_with(Data.read(SERIES.where(Y > 0), TABLE.iloc[:0:-1, 1:]), COV[1:, 1:])


@pytest.mark.parametrize(
    "y, noise, message",
    [
        (SERIES, pd.Series(VARIANCES, [*"uvwxyz"]), "position"),
        (SERIES, pd.DataFrame(COV, [*"uvwxyz"], [*"uvwxyz"]), "position"),
        (SERIES, pd.DataFrame(COV, LETTERS, [*"uvwxyz"]), "position"),
        (PARTS, {"one": 1, "two": 2}, "position"),
        (xr.DataArray(Y, attrs={"units": "m"}), xr.DataArray(2, attrs={"units": "cm2"}), "units"),
    ],
)
def test_noise_that_may_belong_to_other_data_warns(y, noise, message):
    with pytest.warns(UserWarning, match=message):
        Data.read(y, noise)


@pytest.mark.filterwarnings("error")
def test_a_variance_has_the_square_of_the_units():
    y, noise = (xr.DataArray(VARIANCES, attrs={"units": each}) for each in ("m/s", "m² s^-2"))
    assert_array_equal(Data.read(y, noise).noise_cov, VARIANCES)


def test_the_noise_lends_its_columns_to_a_plain_table():
    inversion = eki.EKI(np.eye(2), FRAME.values, {"u": 1, "v": 2})
    assert inversion.run(lambda _: FRAME[["v", "u"]], 1)["cost"] == 0


def test_an_output_in_another_order_than_the_noise_warns_if_y_has_row_numbers():
    inversion = eki.EKI(np.eye(2), pd.Series(Y), pd.Series(VARIANCES, LETTERS))
    with pytest.warns(UserWarning, match="order from that of noise_cov"):
        inversion.run(lambda _: SERIES.iloc[ORDER], 1)


def test_the_noise_lends_its_labels_to_a_plain_y():
    inversion = eki.EKI(np.eye(2), Y, pd.Series(VARIANCES, LETTERS))
    assert inversion.run(lambda _: SERIES.iloc[ORDER], 1)["cost"] == 0


@pytest.mark.parametrize(
    "y, noise, message",
    [
        (SERIES, pd.Series(1, [*"abcdez"]), r"no label for y\['f'\]"),
        (SERIES, TABLE.rename(index={"a": "z"}, columns={"a": "z"}), r"no label for y\['a'\]"),
        (SERIES, TABLE.rename(columns={"a": "z"}), "columns .* lack the label 'a'"),
        (SERIES, np.ma.masked_equal(VARIANCES, 2), r"NaN or infinity at y\['b'\]"),
        (SERIES, list(np.ma.masked_equal(COV, COV[0, 1])), r"NaN or infinity at y\['a'\]"),
        (SERIES, VARIANCES - 1, r"zero variance at y\['a'\]"),
        (FRAME, {"u": 1, "v": -1}, r"negative variance at y\[5, 'v'\]"),
        (FRAME[:2], FRAME.cov(), "shape"),  # between the series, not variances in y's form
        (FRAME, {"u": 1}, r"no label for y\[5, 'v'\]"),
        (FRAME.values, [1, 2, 3], r"shape \(3,\), but y has shape \(3, 2\)"),
        (PARTS, {"u": 1, "w": 1}, r"nothing for y\['v'\]"),
        (Y, None, "is None"),
        (Y, sparse.eye(5), r"shape \(6, 6\)"),
        (Y, sparse.csr_array(np.triu(COV)), "symmetric"),
        (Y, sparse.csr_array(np.where(np.eye(6), 1, np.inf)), "NaN or infinity"),
    ],
)
def test_bad_noise_is_named(y, noise, message):
    with pytest.raises(ValueError, match=message) as caught:
        Data.read(y, noise)
    assert "noise_cov" in str(caught.value)


@pytest.mark.parametrize("form", [np.array, np.float32, sparse.csr_array])
@pytest.mark.parametrize("size", [2, 3, 12, 60])
def test_a_singular_covariance_is_refused_however_it_rounds(size, form):
    for seed in range(40):
        rng = np.random.default_rng(seed)
        samples = rng.normal(5, 1, (size, size)) * 10 ** rng.uniform(-6, 6, size)
        with pytest.raises(ValueError, match="noise_cov .* singular"):
            Data.read(np.zeros(size), form(np.cov(samples.T)))


def test_the_observations_that_follow_from_each_other_are_named():
    samples = np.random.default_rng(0).normal(size=(10_000, 6))
    samples[:, 4] = samples[:, 1] + 3 * samples[:, 2]
    with pytest.raises(ValueError, match=r"of y\['e'\], y\['c'\], y\['b'\] no noise"):
        Data.read(SERIES, np.cov(samples.T))


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_an_indefinite_covariance_is_called_so(form):
    with pytest.raises(ValueError, match="noise_cov .* indefinite"):
        Data.read(Y[:3], form(np.array([[1, 0.9, 0], [0.9, 1, 0.9], [0, 0.9, 1]])))


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_a_sound_covariance_passes_however_it_is_scaled_or_conditioned(form):
    scale, t = np.logspace(-6, 6, 6), np.linspace(0, 1, 200)
    data = Data.read(np.zeros(6), form(COV * np.outer(scale, scale)))
    assert np.sum(data.misfits(scale[None]) ** 2) == pytest.approx(np.linalg.inv(COV).sum())
    smooth = np.exp(-((t[:, None] - t) ** 2)) + 1e-11 * np.eye(200)
    assert Data.read(t, form(smooth)).noise_cov.shape == (200, 200)


def test_a_sparse_matrix_is_never_made_dense(tmp_path):
    size = 20_000
    y = np.where(np.arange(size) % 100, 0.0, np.nan)
    noise = sparse.diags([0.4, 1, 0.4], [-1, 0, 1], (size, size))
    outputs = np.random.default_rng(0).normal(size=(3, size))
    outputs[2, 5] = np.nan
    tracemalloc.start()
    inversion = eki.EKI(np.eye(3), y, noise, seed=0)
    inversion.save(tmp_path / "state.nc")
    loaded = eki.load(tmp_path / "state.nc")
    for each in inversion, loaded:
        with pytest.warns(RuntimeWarning, match="1 of 3"):
            each.tell(outputs)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < size**2 * 8 / 30
    assert_array_equal(loaded.ask(), inversion.ask())
