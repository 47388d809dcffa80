"""Data of any form: labels, masks and gaps, in y and in the model's output."""

import collections
import datetime
import enum

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import eki
from eki_toolbox.data.forms import read
from eki_toolbox.data.observations import Data

pytestmark = pytest.mark.filterwarnings("ignore:.*(observations are missing|is ignored)")

V = np.arange(12.0) + 100
M = V.reshape(4, 3)
SHUFFLE = np.random.default_rng(0).permutation(12)
SITES, LETTERS = ["north", "east", "south"], list("lkjihgfedcba")
DAYS, TIMES = pd.date_range("2024-02-27", periods=12), np.linspace(0, 2, 12)
HOURS = pd.date_range("2024-01-01", periods=12, freq="h")
FRAME = pd.DataFrame(M, DAYS[:4].rename("day"), pd.Index(SITES, name="site"))
BARE = FRAME.rename_axis(index=None, columns=None)
ARRAY, LONG = xr.DataArray(FRAME), FRAME.stack()
SERIES = {"early": pd.Series(V[:5], TIMES[:5]), "late": pd.Series(V[5:], TIMES[5:])}
DATASET = xr.Dataset({"flow": ARRAY[:3], "level": ARRAY[3].drop_vars("day")})
STATIONS = xr.DataArray(V, coords={"station": ("row", LETTERS)}, dims="row")
Colour = enum.Enum("Colour", LETTERS)
INDEXES = {
    "text": pd.Index(LETTERS, name="site"),
    "default": pd.RangeIndex(12),
    "whole numbers": pd.Index(7 * SHUFFLE),
    "floats": pd.Index(TIMES),
    "days": DAYS,
    "zone": DAYS.tz_localize("America/Denver"),
    "periods": DAYS.to_period("D"),
    "durations": DAYS - DAYS[0],
    "dates": pd.Index(DAYS.date),
    "bins": pd.interval_range(0, 12),
    "categories": pd.CategoricalIndex(LETTERS, ordered=True),
    "levels": LONG.index,
    "unnamed levels": BARE.stack().index,
    "mixed": pd.Index([1, "1", (1, 2), 2.5, *LETTERS[:8]], tupleize_cols=False),
    "objects": pd.Index(list(Colour)),
    "with NaN": pd.Index([np.nan, *TIMES[1:]]),
}


def aligned(y, output):
    return Data.read(y, 1.0).align("the output", *read("the output", output))


def series(labels, values=V):
    return pd.Series(values, labels)


def shuffled(labels):
    return series(labels).iloc[SHUFFLE]


def flipped(table):
    return table.iloc[::-1, ::-1]


class Table:
    """Like a DataFrame of Polars."""

    columns = SITES[::-1]

    def __array__(self, dtype=None, copy=None):
        return M[:, ::-1]


GRID = xr.DataArray(M, {"lat": (("j", "i"), M / 7), "site": "a"}, ("j", "i"))
ROW = xr.DataArray(V, {"site": LETTERS}, attrs={"units": "m"})
FLOW, LEVEL = pd.Series(V[:6], name="flow"), pd.Series(V[6:], name="level")
CUBE = xr.DataArray(V.reshape(2, 2, 3), {"x": [0, 1], "y": [0, 1]}, ("x", "y", "z"))
COUNTED = pd.RangeIndex(12, name="step")
SAME_NUMBERS = {
    **{name: (series(i), shuffled(i)) for name, i in INDEXES.items() if name != "default"},
    "named row numbers": (series(COUNTED), shuffled(COUNTED)),
    "columns and rows": (FRAME, flipped(FRAME)),
    "transposed frame": (BARE, flipped(BARE).T),
    "transposed, default rows": (pd.DataFrame(M, columns=SITES), pd.DataFrame(M.T, SITES)),
    "transposed array": (ARRAY, ARRAY[::-1].T),
    "dimension names": (xr.DataArray(V.reshape(2, 2, 3)), xr.DataArray(V.reshape(2, 2, 3)).T),
    "variable": (ARRAY, ARRAY.variable.T),
    "renamed dimensions": (ARRAY, ARRAY.T.rename(day="t", site="x")),
    "frame for array": (ARRAY, flipped(BARE).T),
    "array for frame": (BARE, ARRAY.T[::-1]),
    "dataset": (DATASET, DATASET[["level", "flow"]].transpose().sortby("site")),
    "dataset for frame": (FRAME, flipped(FRAME).to_xarray()),
    "dict for frame": (FRAME, dict(flipped(FRAME).items())),
    "dict of arrays for frame": (FRAME, {k: c.values for k, c in FRAME.iloc[:, ::-1].items()}),
    "frame for dict": (dict(FRAME.T.items()), flipped(FRAME).T),
    "dict order": (SERIES, {"late": SERIES["late"][::-1], "early": V[:5]}),
    "nested dict": ({"a": SERIES}, {"b": 1, "a": dict(reversed(SERIES.items()))}),
    "dict of numbers": (series(LETTERS).to_dict(), shuffled(LETTERS).to_dict()),
    "dict for series": (series(LETTERS), shuffled(LETTERS).to_dict()),
    "series for dict": (series(LETTERS).to_dict(), shuffled(LETTERS)),
    "concatenated": (SERIES, pd.concat(SERIES).iloc[SHUFFLE]),
    "dict for levels": (pd.concat(SERIES), {"late": SERIES["late"][::-1], "early": V[:5]}),
    "one series for all": (SERIES, shuffled(TIMES)),
    "list of series": (list(SERIES.values()), [each[::-1] for each in SERIES.values()]),
    "list of rows": (FRAME, [row[::-1] for _, row in FRAME.iterrows()]),
    "swapped levels": (LONG, LONG.swaplevel().sort_index()),
    "swapped unnamed levels": (BARE.stack(), BARE.T.stack()),
    "long for wide": (FRAME, FRAME.T.stack()),
    "wide for long": (LONG, ARRAY.T),
    "stacked array": (ARRAY.stack(row=["day", "site"]), ARRAY.stack(row=["site", "day"])),
    "coordinate that is no index": (STATIONS, STATIONS[SHUFFLE]),
    "series for such a coordinate": (STATIONS, shuffled(LETTERS)),
    "coordinate beside an index": (
        STATIONS.assign_coords(row=range(12)),
        STATIONS[SHUFFLE].swap_dims(row="station"),
    ),
    "column for series": (series(LETTERS), shuffled(LETTERS).to_frame()),
    "series for column": (series(LETTERS).to_frame(), shuffled(LETTERS)),
    "named column": (series(DAYS).rename("b"), pd.DataFrame({"a": 0, "b": shuffled(DAYS)})),
    "longer output": (series(DAYS), pd.concat([series(DAYS.shift(12), -V), shuffled(DAYS)])),
    "further columns": (FRAME, flipped(FRAME).assign(west=np.nan, status="done")),
    "further keys": (SERIES, {"log": "done", "more": [1, 2], **SERIES}),
    "rounded times": (series(TIMES), shuffled(np.arange(12) * 2 / 11 + 1e-13)),
    "single precision": (series(TIMES), shuffled(TIMES.astype("f4"))),
    "floats for whole numbers": (series(COUNTED), shuffled(np.arange(12.0))),
    "another unit of time": (series(DAYS.as_unit("s")), shuffled(DAYS.as_unit("ns"))),
    "another zone": (series(INDEXES["zone"]), shuffled(INDEXES["zone"].tz_convert("UTC"))),
    "no zone": (series(INDEXES["zone"]), shuffled(DAYS)),
    "UTC without a zone": (
        series(HOURS),
        shuffled(HOURS.tz_localize("UTC").tz_convert("Asia/Tokyo")),
    ),
    "dates as text": (series(DAYS.strftime("%Y-%m-%d")), shuffled(DAYS)),
    "dates as objects": (series(DAYS), shuffled(DAYS.date)),
    "days for periods": (series(INDEXES["periods"]), shuffled(DAYS)),
    "numbers as text": (series(SHUFFLE.astype(str)), shuffled(COUNTED[SHUFFLE])),
    "letter case": (series(LETTERS), shuffled([f" {each.upper()}" for each in LETTERS])),
    "one in another case": (FRAME, flipped(FRAME).rename(columns={"east": "East"})),
    "case of keys": (SERIES, {"LATE": SERIES["late"], "Early ": V[:5]}),
    "case of a level": (LONG, LONG.rename(str.upper, level="site").iloc[SHUFFLE]),
    "case of dimensions": (
        xr.DataArray(V.reshape(2, 2, 3), dims=("x", "y", "z")),
        xr.DataArray(V.reshape(2, 2, 3), dims=("X", "Y", "Z")).transpose("Y", ...),
    ),
    "named tuple": (series(LETTERS), collections.namedtuple("Out", LETTERS[::-1])(*V[::-1])),
    "named tuple of series": (SERIES, collections.namedtuple("Out", "late early")(V[5:], V[:5])),
    "another library's table": (FRAME, Table()),
    "coordinates that agree": (GRID, GRID.T.assign_coords(lat=GRID.lat.astype("f4"), site="A")),
    "one row with levels": (pd.DataFrame([V], LONG.index[:1]), pd.DataFrame([V], LONG.index[:1])),
    "numbers picked in order": (ROW, list(ROW)),
    "named series in order": ([FLOW, LEVEL], (FLOW, LEVEL.rename("simulated"))),
    "bytes": (series(LETTERS), shuffled([each.encode() for each in LETTERS])),
    "spaces for underscores": (
        series([f"well {each}" for each in LETTERS]),
        shuffled([f"well_{each}" for each in LETTERS]),
    ),
    "the same units": (ARRAY.assign_attrs(units="m s^-1"), ARRAY.T.assign_attrs(units="m s-1")),
    "units on one side": (ARRAY.assign_attrs(units="m"), ARRAY.T),
    # The rest go by position.
    "text for row numbers": (series([str(n) for n in range(1, 13)]), pd.Series(V)),
    "plain output": (shuffled(LETTERS).sort_values(), V),
    "plain y": (V, series(SHUFFLE)),
    "flat output": (FRAME, V),
    "flat output for a dict": (SERIES, V),
    "row for column": (V[:, None], V[None]),
    "ragged list": ([V[:5], V[5:]], (list(V[:5]), V[5:])),
    "row numbers for times": (series(TIMES), pd.Series(V)),
    "times for row numbers": (pd.Series(V), series(TIMES)),
    "row numbers for levels": (pd.DataFrame(M).stack(), pd.Series(V)),
    "equal repeated labels": (series(list("aabbccddeeff")), series(list("aabbccddeeff"))),
    "the same, renamed": (series(list("aabbccddeeff")).rename_axis("x"), series([*"aabbccddeeff"])),
}


def timed(units):
    return xr.DataArray(V, {"time": ("time", TIMES, {"units": units})})


def measured(table, units):
    table = table.copy()
    table.attrs["units"] = units
    return table


class Quantity(np.ndarray):
    units = "km"


NOON = DAYS + pd.Timedelta("12h")
DOUBTFUL = {
    "nothing in common": (series(LETTERS), series(DAYS), "position"),
    "another year": (series(DAYS), series(DAYS.shift(-900)), "position"),
    "day before month": (series(DAYS.strftime("%d/%m/%Y")), series(DAYS), "position"),
    "an unknown zone": (series(HOURS), series(HOURS.shift(2).tz_localize("UTC")), "position"),
    "other keys": (SERIES, {"b": V[:5], "a": V[5:]}, "position"),
    "other columns": (FRAME, FRAME[::-1].set_axis(list("abc"), axis=1), "position"),
    "another level": (LONG, FRAME.shift(900, freq="D").stack(), "position"),
    "numbers for levels": (pd.DataFrame(M, [1, 2, 3, 4]).stack(), series(range(5, 17)), "position"),
    "a series for a table": (FRAME, series(LETTERS), "position"),
    "a series for a dict": (SERIES, series(LETTERS), "position"),
    "other dimensions": (
        xr.DataArray(V.reshape(2, 2, 3), dims=("x", "y", "z")),
        xr.DataArray(V.reshape(2, 2, 3), dims=("a", "b", "c")),
        "position",
    ),
    "another hour": (series(DAYS), shuffled(NOON), "by date"),
    "another hour, as text": (series(DAYS.strftime("%Y-%m-%d")), shuffled(NOON), "by date"),
    "another hour in a level": (LONG, FRAME.shift(9, freq="h").stack()[::-1], "by date"),
    "units": (measured(ARRAY, "cm"), measured(ARRAY.T, "m"), "units 'cm' and 'm'"),
    "powers of units": (measured(ARRAY, "m"), measured(ARRAY, "m2"), "units"),
    "units in pandas": (measured(FRAME, "K"), measured(FRAME, "degC"), "units"),
    "units in a dataset": (
        DATASET.assign(level=measured(DATASET["level"], "m")),
        DATASET.assign(level=measured(DATASET["level"], "ft"))[["level", "flow"]],
        "units",
    ),
    "units of an array": (measured(series(LETTERS), "m"), V.view(Quantity), "units"),
    "units of the labels": (timed("s"), timed("h"), "units"),
    "units of picked numbers": (ROW, list(measured(ROW, "cm")), "units"),
    "other picked numbers": (ROW, list(ROW.assign_coords(site=LETTERS[::-1])), "'l' .* 'a'"),
    "another site": (GRID, GRID.assign_coords(site="b"), "site = 'a' .* site = 'b'"),
    "another lone site": (GRID, GRID.assign_coords(site="b").expand_dims("site"), "site = 'b'"),
    "a flipped grid": (GRID, GRID.assign_coords(lat=GRID.lat[::-1]), "lat = "),
    "only the index agrees": (
        STATIONS.assign_coords(row=range(12)),
        STATIONS.assign_coords(row=range(12), station=("row", LETTERS[::-1])),
        "station = ",
    ),
    "axes with equal labels": (CUBE, CUBE.rename(x="a", y="b"), "tell their axes apart"),
    "swapped series": (
        {"flow": V[:6], "level": V[6:]},
        (FLOW.rename("level"), LEVEL.rename("flow")),
        "'flow' is paired by position with 'level'",
    ),
    "sorted rows": (series(SHUFFLE), pd.Series(V[np.argsort(SHUFFLE)]), "row numbers"),
    "a sorted output": (pd.Series(V), shuffled(range(12)), "row numbers"),
    "floats for row numbers": (pd.Series(V), shuffled(np.arange(12.0)), "row numbers"),
    "row numbers as text": (series(SHUFFLE.astype(str)), shuffled(SHUFFLE), "row numbers"),
    "one row more": (pd.Series(V), pd.Series([*V, 0]), "row numbers"),
}


@pytest.mark.parametrize("case", DOUBTFUL)
def test_a_pairing_that_the_labels_do_not_bear_out_warns_once(case):
    y, output, message = DOUBTFUL[case]
    data = Data.restore(Data.read(y, 1.0).state())
    with pytest.warns(UserWarning, match=message) as caught:
        for each in y, output, V, output:
            assert_array_equal(data.align("output", *read("output", each)), V)
    assert [each.filename for each in caught] == [__file__]


def test_tables_that_were_joined_with_their_row_numbers_warn():
    with pytest.warns(UserWarning, match="row numbers"):
        assert_array_equal(aligned(pd.concat([FLOW, LEVEL]), pd.Series(V)), np.tile(V[:6], 2))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("key", ["_FillValue", "missing_value", "scale_factor", "add_offset"])
def test_data_that_are_not_decoded_warn(key):
    decoded = ROW.assign_attrs(_FillValue=-9999, scale_factor=1.0, add_offset=0.0)
    assert_array_equal(Data.read(decoded, 1.0).y, V)
    with pytest.warns(UserWarning, match=f"{key}=103, which is not applied"):
        Data.read({"flow": decoded.assign_attrs({key: 103})}, 1.0)


def test_labels_that_differ_only_in_case_stay_apart():
    y = pd.Series({"CO": 1.0, "Co": 2.0})
    assert aligned(y, pd.Series({"Co": 4, "CO": 3})).tolist() == [3, 4]
    with pytest.raises(ValueError, match="no label for y.'Co'"):
        aligned(y, pd.Series({"CO": 3, "Ni": 4}))


@pytest.mark.filterwarnings("error:.*belong together")
@pytest.mark.parametrize("case", SAME_NUMBERS)
def test_each_output_meets_its_observation(case):
    y, output = SAME_NUMBERS[case]
    assert_array_equal(Data.read(y, 1.0).y, V)
    assert_array_equal(aligned(y, output), V)
    restored = Data.restore(Data.read(y, 1.0).state())
    assert_array_equal(restored.align("output", *read("output", output)), V)


@given(st.permutations(range(3)), st.permutations(range(4)), st.permutations("abc"), st.booleans())
def test_no_order_of_labels_or_dimensions_matters(first, last, dims, long):
    coords = {"a": SITES, "b": [0.5, 1.5, 2.5], "c": DAYS[:4]}
    y = xr.DataArray(np.arange(36.0).reshape(3, 3, 4), coords)
    output = y.isel(a=list(first), b=list(first[::-1]), c=list(last)).transpose(*dims)
    assert_array_equal(aligned(y, output.to_series() if long else output), np.arange(36))


def test_the_order_may_change_from_run_to_run():
    data = Data.read(series(LETTERS), 1.0)
    for output in shuffled(LETTERS), series(LETTERS)[::-1], V, shuffled(LETTERS), series(LETTERS):
        assert_array_equal(data.align("output", *read("output", output)), V)


def test_labels_that_move_while_y_has_none_warn():
    data = Data.read(V, 1.0)
    data.align("output", *read("output", series(LETTERS)))
    with pytest.warns(UserWarning, match="changed their order"):
        data.align("output", *read("output", shuffled(LETTERS)))


def test_replicates_share_the_output_of_their_label():
    y = pd.Series([1.0, 2, 3], ["b", "a", "b"])
    assert aligned(y, pd.Series({"a": 5, "b": 7})).tolist() == [7, 5, 7]


@pytest.mark.parametrize(
    "y, output, message",
    [
        (series(LETTERS), series(["z", *LETTERS[1:]]), r"no label for y\['l'\]"),
        (series(DAYS), series(DAYS.shift(1)), r"no label for y\[2024-02-27\]\."),
        (series(DAYS), series(DAYS)[:5], r"y\[2024-03-03\], .* and 4 more"),
        (pd.Series(V), series(range(1, 13)), r"no label for y\[0\]"),
        (series(TIMES), series(TIMES * 1.001), "no label for"),
        (FRAME, FRAME.rename(columns={"east": "Eats"}), r"y\[2024-02-27, 'east'\]"),
        (LONG, LONG.rename({"east": "West"}), r"y\[\(2024-02-27, 'east'\)\]"),
        (SERIES, {"early": V[:5], "later": V[5:]}, r"no label for y\['late'\]"),
        (DATASET, DATASET[["flow"]], r"y\['level'\]\['north'\]"),
        (series([*"aabbccddeeff"]), shuffled([*"aabbccddeeff"]), r"repeats the label of y\['a'\]"),
        (M, M.T, r"shape \(3, 4\), but y has shape \(4, 3\)"),
        (pd.DataFrame(M), pd.DataFrame(V.reshape(3, 4)), "no label"),
        (pd.Series([1.0], [pd.Period("2024-03")]), series(DAYS), "shape"),
        (V, M, "shape"),
        (V, 1.0, "shape"),
        (M, M[0], "shape"),
        (SERIES, {"early": V[:6], "late": V[6:]}, r"\['early'\] has shape \(6,\)"),
        (SERIES, {"early": V[:5], "late": "text"}, r"\['late'\] must be .* numbers"),
        (V, V + 1j, "real numbers"),
    ],
)
def test_an_output_that_does_not_fit_is_refused(y, output, message):
    with pytest.raises(ValueError, match=message):
        aligned(y, output)


@pytest.mark.parametrize(
    "y, message",
    [
        (FRAME.reset_index(), r"y\['day'\] must be .* numbers"),
        (FRAME.assign(note="dry"), r"y\['note'\] must be .* numbers"),
        (series(LETTERS).replace(101, np.inf), r"infinite at y\['k'\]"),
        (np.ma.masked_all(3), "only gaps"),
        ({}, "empty"),
        (np.ma.masked_array(V * 1j, V > 105), "complex"),
        (np.ma.masked_array(DAYS.values, V > 105), "datetime"),
        ([None, np.complex128(1j)], "complex"),
        (None, "only gaps"),
    ],
)
def test_bad_data_is_named(y, message):
    with pytest.raises(ValueError, match=message):
        Data.read(y, 1.0)


GAP = np.isin(np.arange(12), [3, 8])
MASKED = np.ma.array(np.where(GAP, -9999, V), mask=GAP)
GAPPED = {
    "NaN": np.where(GAP, np.nan, V),
    "mask": MASKED,
    "masked whole numbers": MASKED.astype(int),
    "masked rows": list(MASKED.reshape(4, 3)),
    "nested masked rows": [list(rows) for rows in MASKED.reshape(2, 2, 3)],
    "masked numbers": list(MASKED),
    "object array of masked rows": np.fromiter(MASKED.reshape(4, 3), object),
    "masked series": {"a": MASKED[:5], "b": MASKED[5:]},
    "dict of masked numbers": dict(enumerate(MASKED)),
    "None": MASKED.tolist(),
    "NA in a list": [pd.NA if gap else v for v, gap in zip(V, GAP, strict=True)],
    "NA among objects": pd.Series(V, dtype=object).mask(GAP, pd.NA),
    "Float64": pd.Series(V, dtype="Float64").mask(GAP),
    "Int64 frame": pd.DataFrame(M, dtype="Int64").mask(GAP.reshape(4, 3)),
    "array": ARRAY.where(~GAP.reshape(4, 3)),
}


@pytest.mark.parametrize("case", GAPPED)
def test_a_missing_value_is_never_a_number(case):
    assert_array_equal(read("it", GAPPED[case])[1], GAPPED["NaN"])


START = np.random.default_rng(0).normal(size=(4, 2))
SLOPES = np.random.default_rng(1).normal(size=(2, 12))
ROWS = V + START @ SLOPES


def told(y, outputs, noise_cov=1.0, start=START):
    inversion = eki.ETKI(start, y, noise_cov, seed=0)
    inversion.tell(outputs)
    return inversion.ask()


def test_a_masked_start_is_refused():
    rows = list(np.ma.masked_greater(START, 1))
    with pytest.raises(ValueError, match="ensemble must be finite"):
        eki.EKI(rows, V, 1.0)
    with pytest.raises(ValueError, match="cov must be finite"):
        eki.UKI([0, 0], list(np.ma.masked_equal(np.eye(2), 0)), V, 1.0)


@pytest.mark.parametrize("there", [0, np.nan, np.inf, 1e300])
def test_gaps_are_counted_and_left_out_whatever_the_model_gives_there(there):
    with pytest.warns(UserWarning, match=r"2 of 12 observations .*: y\[3\], y\[8\]") as caught:
        result = told(MASKED, np.where(GAP, there, ROWS))
    assert [each.filename for each in caught] == [__file__]
    assert_array_equal(result, told(V[~GAP], ROWS[:, ~GAP]))


def test_the_output_needs_no_label_for_a_gap():
    y = series(LETTERS, GAPPED["NaN"])
    assert_array_equal(aligned(y, y.dropna()[::-1]), y)


def test_the_noise_level_counts_only_observations():
    inversion = eki.ETKI(START, np.append(V, [np.nan] * 50), 1.0)
    history = inversion.run(lambda _: np.append(V + 1.1, np.zeros(50)), 2, stop_at_noise=True)
    assert history.sizes["iteration"] == 2


STACK = xr.DataArray(ROWS.reshape(4, 4, 3), ARRAY.coords, ("run", "day", "site"))
TABLE = pd.DataFrame(ROWS, columns=LETTERS)
MIXED = [2, 0, 3, 1]
LEVELS = pd.MultiIndex.from_product([[7], range(4)], names=["iteration", "member"])
ALL_MEMBERS = {
    "frame": (series(LETTERS), TABLE.iloc[:, SHUFFLE]),
    "transposed frame": (series(LETTERS), TABLE.iloc[:, SHUFFLE].T),
    "list of series": (
        series(LETTERS),
        [TABLE.iloc[i].sample(12, random_state=i) for i in range(4)],
    ),
    "list of dicts": (series(LETTERS), TABLE.iloc[:, SHUFFLE].to_dict("records")),
    "dict of columns": (series(LETTERS).to_dict(), TABLE.iloc[:, SHUFFLE].to_dict("list")),
    "dict of series": (SERIES, {"late": ROWS[:, 5:], "steps": 7, "early": ROWS[:, :5]}),
    "list of frames": (FRAME, [flipped(each.to_pandas()) for each in STACK]),
    "members last": (ARRAY, STACK.transpose("site", "day", "run")),
    "dataset": (ARRAY.to_dataset(name="x"), STACK.transpose("day", ...).to_dataset(name="x")),
    "long columns": (FRAME, pd.DataFrame(ROWS, columns=LONG.index).iloc[:, SHUFFLE]),
    "member dimension": (V, xr.DataArray(ROWS.T, dims=("output", "member"))),
    "member numbers": (V, xr.DataArray(ROWS, {"member": range(4)}, ("member", "x"))[MIXED]),
    "member names": (
        V,
        pd.DataFrame(ROWS, pd.Index(["m1", "m2", "m3", "m4"], name="Member"))[::-1],
    ),
    "member coordinate": (ARRAY, STACK.assign_coords(member=("run", range(4)))[MIXED]),
    "list of numbered members": (ARRAY, [STACK[i].assign_coords(member=i) for i in MIXED]),
    "member level": (V, TABLE.set_axis(LEVELS).iloc[MIXED]),
    "member entry": (series(LETTERS), TABLE.assign(member=range(4)).iloc[MIXED].to_dict("records")),
    "list of slices": (V, [TABLE.rename_axis("member").iloc[[i]] for i in MIXED]),
    "plain stack": (FRAME, STACK.values),
    "flat rows": (SERIES, ROWS),
}


@pytest.mark.parametrize("case", ALL_MEMBERS)
def test_tell_and_vectorized_models_match_by_label(case):
    y, outputs = ALL_MEMBERS[case]
    assert_array_equal(told(y, outputs), told(V, ROWS))
    inversion = eki.ETKI(START, y, 1.0, seed=0)
    inversion.run(lambda _: outputs, 1, vectorized=True)
    assert_array_equal(inversion.ask(), told(V, ROWS))


@pytest.mark.parametrize(
    "outputs",
    [
        TABLE.set_axis(MIXED),
        TABLE.set_axis(pd.Index([9, 3, 5, 7], name="member")),
        [row for _, row in TABLE.set_axis(MIXED).iterrows()],
        TABLE.set_axis([f"day1/run_{number}.csv" for number in (1, 10, 11, 2)]),
        TABLE.set_axis(pd.Index([0, 1, 1, 3], name="member")),
        TABLE.assign(member=MIXED),
        TABLE.assign(member=MIXED, status="done"),
        xr.DataArray(ROWS, {"job": ("run", MIXED)}, ("run", "x")),
        [xr.DataArray(ROWS[i]).assign_coords(realization=MIXED[i]) for i in range(4)],
    ],
)
def test_other_numbers_that_are_out_of_order_warn(outputs):
    with pytest.warns(UserWarning, match="members by position"):
        assert_array_equal(told(series(LETTERS), outputs), told(V, ROWS))


def test_labels_show_the_members_axis_of_a_square_table():
    square = TABLE.iloc[:, :4]
    assert_array_equal(told(series(LETTERS)[:4], square.T[::-1]), told(V[:4], ROWS[:, :4]))


@pytest.mark.parametrize("nothing", [None, np.nan, np.ma.masked, np.ma.masked_less(V, 101)])
def test_a_member_without_an_output_fails(nothing):
    with pytest.warns(RuntimeWarning, match="1 of 4 .* member 2"):
        result = told(V, [*ROWS[:2], nothing, ROWS[3]])
    with pytest.warns(RuntimeWarning):
        assert_array_equal(result, told(V, np.where(np.arange(4)[:, None] == 2, np.nan, ROWS)))


@pytest.mark.parametrize(
    "outputs", [[series(LETTERS)] * 3, TABLE[:3], {"l": ROWS[:3, 0]}, ROWS[0], TABLE.values.T]
)
def test_the_wrong_number_of_members_is_refused(outputs):
    with pytest.raises(ValueError, match="members"):
        told(series(LETTERS), outputs)


@pytest.mark.parametrize(
    "y, name",
    [
        (V, r"y\[7\]"),
        (MASKED, r"y\[7\]"),
        (M, r"y\[2, 1\]"),
        (FRAME, r"y\[2024-02-29, 'east'\]"),
        ({"a": V[:5], "b": series(LETTERS)[5:]}, r"y\['b'\]\['e'\]"),
    ],
)
def test_an_output_that_is_never_finite_is_named(y, name):
    def model(a):
        if a > 1:
            raise OSError("too large")
        return np.where(np.arange(12) == 7, np.nan, V)

    with pytest.raises(eki.UpdateError, match=f"No member has a finite output for {name}\\."):
        eki.calibrate(model, {"a": eki.Prior(0, 1)}, y, 1.0, seed=0, progress=False)


def assert_same(a, b):
    assert type(a) is type(b)
    if isinstance(a, dict):
        assert list(a) == list(b)
        for key in a:
            assert_same(a[key], b[key])
    elif isinstance(a, pd.Series):
        pd.testing.assert_series_equal(a, b, check_freq=False)
    elif isinstance(a, pd.DataFrame):
        pd.testing.assert_frame_equal(a, b, check_freq=False)
    elif isinstance(a, xr.DataArray | xr.Dataset):
        xr.testing.assert_identical(a, b)
    else:
        assert_array_equal(a, b, strict=True)


@pytest.mark.parametrize(
    "y",
    [
        *(series(index).rename("flow") for name, index in INDEXES.items() if name != "objects"),
        *(3.0, V, M, V[:, None], FRAME, SERIES, DATASET, STATIONS, {"a": 1.0, 2: 3.0}),
        {("a", 1): V, ("a", 2): {datetime.date(2024, 1, 1): 2.0}},
        ARRAY.stack(row=["day", "site"]),
        ARRAY.assign_coords(height=2, area=(ARRAY.dims, M)).assign_attrs(units="m").rename("x"),
    ],
)
def test_a_vector_comes_back_in_the_form_of_y_also_from_a_file(y, tmp_path):
    inversion = eki.EKI(START, y, 1.0)
    inversion.save(tmp_path / "state.nc")
    for data in inversion.data, eki.load(tmp_path / "state.nc").data:
        assert_same(data.shaped(data.values), y)


def test_attributes_come_back_from_load_fit_as_they_were(tmp_path):
    attrs = {"range": np.array([0, 9], "f4"), "flags": [1, "a"], "scale": np.float32(0.1)}
    attrs |= {"source": {"id": 7, "at": (1, [2])}, "start": np.datetime64("2024-03"), "no": None}
    y = xr.Dataset({"flow": timed("s").assign_attrs(attrs)}, attrs={"title": "a river"})
    options = {"stop_when_converged": True, "checkpoint": tmp_path / "fit.nc", "progress": False}
    eki.calibrate(lambda a: a * V, {"a": eki.Prior(2, 1)}, y, 1.0, **options)
    outputs = eki.load_fit(tmp_path / "fit.nc").outputs
    assert repr(outputs["flow"].attrs) == repr(attrs)
    assert (outputs.attrs, outputs["time"].attrs) == (y.attrs, {"units": "s"})


def test_a_labelled_fit_with_gaps_equals_the_plain_one(method):
    def model(a, b):
        return np.array([a, b]) @ SLOPES + V

    def fit(model, y):
        priors = {"a": eki.Prior(1, 1), "b": eki.Prior(1, 1)}
        return eki.calibrate(model, priors, y, 0.1, method=method, seed=0, progress=False)

    labelled = fit(lambda **p: series(DAYS, model(**p))[::-1], series(DAYS, GAPPED["NaN"]))
    assert labelled.estimate == fit(lambda **p: model(**p)[~GAP], V[~GAP]).estimate
