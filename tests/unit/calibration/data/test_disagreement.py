"""Labels that disagree are matched, refused or warned of, wherever they are given."""

import collections
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import eki

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

RNG, MIXED, NAMES = np.random.default_rng(0), [2, 0, 3, 1], list("abcd")
CELLS = pd.DataFrame([(x, y) for x in (0.0, 1, 2) for y in (0.0, 1)], columns=["x", "y"])
WELLS = CELLS.iloc[[4, 1, 2, 5]].reset_index(drop=True)
START, Y = RNG.normal(size=(4, 6)), RNG.normal(size=4)
ROWS, VARIANCES = START[:, [4, 1, 2, 5]], np.arange(1.0, 5)
XY, YX = collections.namedtuple("XY", "x y"), collections.namedtuple("YX", "y x")
DCBA = collections.namedtuple("DCBA", "d c b a")
PLAIN = dict(start=START, y=Y, noise=VARIANCES, outputs=ROWS, period=[3.0, None])
PLAIN |= dict(cells=CELLS.values, wells=WELLS.values)


def step(file=None, **changes):
    start, y, noise, outputs, period, cells, wells = (PLAIN | changes).values()
    taper = eki.Localization(cells, wells, 2.5, period)
    inversion = eki.EKI(start, y, noise, localization=taper)
    if file:
        inversion.save(file)
        inversion = eki.load(file)
    inversion.tell(outputs)
    return inversion.ensemble


def labelled(values, labels=NAMES):
    return pd.Series(values, labels)


def array(table, **attrs):
    return xr.DataArray(table.values, {"axis": list(table)}, ("place", "axis"), attrs=attrs)


SWAPPED, ENDS = WELLS[["y", "x"]], pd.Series({"y": np.inf, "x": 3.0})
MATCHED = {
    "case": dict(cells=CELLS, wells=SWAPPED.rename(columns=str.upper)),
    "spaces": dict(cells=CELLS, wells=SWAPPED.add_prefix(" ")),
    "xarray": dict(cells=array(CELLS), wells=array(SWAPPED.rename(columns=str.upper))),
    "named tuples": dict(cells=CELLS, wells=list(SWAPPED.itertuples(index=False))),
    "two kinds of named tuple": dict(
        cells=CELLS, wells=[XY(*WELLS.iloc[0]), *map(YX._make, SWAPPED.values[1:])]
    ),
    "a list of series": dict(cells=CELLS, wells=[row for _, row in SWAPPED.iterrows()]),
    "period": dict(cells=CELLS, wells=WELLS, period=ENDS),
    "period in another case": dict(cells=CELLS, period=ENDS.rename(str.upper)),
    "period by the wells' columns": dict(wells=WELLS, period=xr.DataArray(ENDS)),
    "period as a named tuple": dict(cells=CELLS, period=YX(None, 3.0)),
    "outputs as named tuples": dict(y=labelled(Y), outputs=[DCBA(*row[::-1]) for row in ROWS]),
    "one sorted table": dict(y=labelled(Y, MIXED), wells=WELLS.set_axis(MIXED)),
    "one filtered table": dict(y=labelled(Y, [0, 2, 5, 7]), wells=WELLS.set_axis([0, 2, 5, 7])),
    "row numbers with a name": dict(
        y=pd.Series(Y).rename_axis("well"), wells=WELLS.rename_axis("well").iloc[MIXED]
    ),
    "members": dict(
        start=pd.DataFrame(START, NAMES, [*"uvwxyz"]), outputs=pd.DataFrame(ROWS, NAMES)
    ),
    "sampled members": dict(start=pd.DataFrame(START, [9, 1, 7, 2]), outputs=pd.DataFrame(ROWS)),
    "only the second member": dict(
        start=[
            START[0],
            *(row for _, row in pd.DataFrame(START, columns=[*"uvwxyz"])[1:].iterrows()),
        ],
        cells=CELLS.set_axis([*"uvwxyz"])[::-1],
    ),
}


@pytest.mark.parametrize("case", MATCHED)
def test_labels_that_agree_give_the_plain_answer_in_silence(case):
    assert_array_equal(step(**MATCHED[case]), step())


SORTED = labelled(Y, MIXED)
WARNED = {
    "other columns": dict(cells=CELLS, wells=WELLS.set_axis(["lat", "lon"], axis=1)),
    "another lone column": dict(cells=CELLS.x, wells=WELLS.y, period=None),
    "other units": dict(cells=array(CELLS, units="m"), wells=array(WELLS, units="km")),
    "another period": dict(cells=CELLS, period=pd.Series({"lat": 3.0, "lon": 9.0})),
    "sorted wells": dict(y=pd.Series(Y), wells=WELLS.iloc[MIXED]),
    "sorted wells in xarray": dict(y=xr.DataArray(pd.Series(Y)), wells=WELLS.iloc[MIXED]),
    "sorted y": dict(y=SORTED, wells=WELLS),
    "sorted y as a dict": dict(y=SORTED.to_dict(), wells=WELLS),
    "sorted apart": dict(y=SORTED, wells=WELLS[::-1]),
    "sorted cells": dict(start=pd.DataFrame(START), cells=CELLS[::-1]),
    "sorted parameters": dict(start=pd.DataFrame(START).iloc[:, ::-1], cells=CELLS),
    "sorted noise": dict(y=pd.Series(Y), noise=labelled(VARIANCES, MIXED)),
    "sorted matrix": dict(y=pd.Series(Y), noise=pd.DataFrame(np.diag(VARIANCES), MIXED, MIXED)),
    "sorted outputs": dict(y=pd.Series(Y), outputs=pd.DataFrame(ROWS, columns=MIXED)),
    "sorted y, longer outputs": dict(y=SORTED, outputs=pd.DataFrame(START)),
    "sorted within a level": dict(
        y=pd.concat({"u": pd.Series(Y[:2]), "v": pd.Series(Y[2:])}),
        outputs=[pd.concat({k: labelled(row[:2], [1, 0]) for k in "uv"}) for row in ROWS],
    ),
    "wells against noise": dict(
        y=pd.Series(Y), noise=labelled(VARIANCES), wells=WELLS.set_axis(NAMES[::-1])
    ),
    "outputs against wells": dict(
        wells=WELLS.set_axis(NAMES), outputs=pd.DataFrame(ROWS, columns=NAMES[::-1])
    ),
    "outputs against the noise of a series": dict(
        y={"flow": Y},
        noise={"flow": labelled(VARIANCES)},
        outputs=[{"flow": labelled(row, NAMES[::-1])} for row in ROWS],
    ),
    "outputs against each other": dict(
        outputs=[*map(labelled, ROWS[:2]), ROWS[2], labelled(ROWS[3], [*"abce"])]
    ),
    "a coordinate in another case": dict(
        y=xr.DataArray(Y, {"row": range(4), "site": ("row", NAMES)}, "row"),
        outputs=xr.DataArray(ROWS, {"row": range(4), "Site": ("row", NAMES[::-1])}, ("m", "row")),
    ),
    "members": dict(
        start=pd.DataFrame(START, NAMES, [*"uvwxyz"]), outputs=pd.DataFrame(ROWS, NAMES[::-1])
    ),
    "other members": dict(
        start=pd.DataFrame(START, NAMES, [*"uvwxyz"]), outputs=pd.DataFrame(ROWS, [*"wxyz"])
    ),
    "listed members": dict(
        start=pd.DataFrame(START, NAMES, [*"uvwxyz"]),
        outputs=[row for _, row in pd.DataFrame(ROWS, NAMES[::-1]).iterrows()],
    ),
    "sorted members": dict(start=pd.DataFrame(START, MIXED), outputs=pd.DataFrame(ROWS)),
    "sorted members, then numbered": dict(
        start=pd.DataFrame(START, MIXED), outputs=pd.DataFrame(ROWS, MIXED).rename_axis("member")
    ),
    "a column of members": dict(
        y=labelled(Y), outputs=pd.DataFrame(ROWS, columns=NAMES).assign(**{" Member": MIXED})
    ),
}


@pytest.mark.parametrize("case", WARNED)
@pytest.mark.parametrize("saved", [False, True])
def test_labels_that_disagree_warn_also_after_a_checkpoint(case, saved, tmp_path):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        step(saved and tmp_path / "state.nc", **WARNED[case])
    told = [
        each for each in caught if "label" in str(each.message) or "number" in str(each.message)
    ]
    assert told and {each.filename for each in told} == {__file__}


@pytest.mark.parametrize(
    "changes, message",
    [
        (dict(cells=CELLS, wells=WELLS.set_axis(["z", "x"], axis=1)), r"no label .*\['y'\]"),
        (dict(cells=CELLS, wells=WELLS.set_axis(["x", "x"], axis=1)), "label"),
        (dict(cells=CELLS, wells=WELLS[:2].T), "transpose"),
        (dict(cells=CELLS, period=pd.Series({"z": 3.0, "x": 9.0})), "period has no label"),
        (dict(y=pd.Series(Y), wells=WELLS.set_axis([0, 2, 5, 7])), "no label"),
        (dict(y=labelled(Y, [0, 2, 5, 7]), wells=WELLS), "no label"),
    ],
)
def test_labels_that_overlap_in_part_are_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        step(**changes)


def test_row_numbers_reorder_no_prior_in_silence():
    with pytest.warns(UserWarning, match="row numbers"):
        eki.Prior(pd.Series(Y), labelled(VARIANCES, MIXED))
    with pytest.warns(UserWarning, match="row numbers"):
        eki.UKI(pd.Series(Y), labelled(VARIANCES, MIXED), Y, 1.0)
