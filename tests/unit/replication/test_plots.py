"""Any number of curves, with any labels, can be told apart and are named."""

import io

import matplotlib as mpl
import numpy as np
import pytest
import xarray as xr

from eki_replication.pictures import look, plots

AWKWARD = ["_mine", "costs $5 or ^$", r"$\lambda_j$", "a long name " * 12, "0.5"]
LABELS = [*plots.MOMENTUM, *AWKWARD, *(f"idea {i}" for i in range(20))]


def trials(**labels):
    shape = *map(len, labels.values()), 2
    data = xr.Dataset(coords=labels | {"iteration": [1, 2, 3]})
    data["cost"] = [*labels, "trial", "iteration"], np.ones((*shape, 3))
    data["status"] = [*labels, "trial"], np.full(shape, "ok")
    data["failed_members"] = [*labels, "trial"], np.zeros(shape, int)
    return data


def looks(ax):
    return [(line.get_color(), line.get_linestyle(), line.get_marker()) for line in ax.lines]


def by_momenta(ax):
    plots.momenta(ax, trials(momentum=LABELS))


def by_families(ax):
    plots.families(ax, trials(momentum=["none", "mine"], dt=range(15)), "dt", "{}")


def by_label_alone(ax):
    for label in LABELS:
        plots.curve(ax, trials(), label=label, lw=1)


@pytest.mark.parametrize("draw", [by_momenta, by_families, by_label_alone])
def test_thirty_curves_differ_and_their_legend_fits(draw):
    figure, [[ax]] = plots.grid(1, 1)
    draw(ax)
    plots.legend(figure)
    figure.savefig(io.BytesIO(), format="raw")
    (legend,) = figure.legends
    assert len(set(looks(ax))) == len({text.get_text() for text in legend.texts}) == 30
    box = legend.get_window_extent()
    assert box.x0 >= 0 and box.x1 <= figure.bbox.x1 and box.y1 < ax.bbox.y0
    assert ax.bbox.height / figure.dpi > 1.3


def test_a_label_looks_the_same_in_every_panel():
    _, [[left, right]] = plots.grid(1, 2)
    plots.momenta(left, trials(momentum=["first", "second"]))
    plots.momenta(right, trials(momentum=["second", "first"]))
    assert looks(left) == looks(right)[::-1]


@pytest.fixture
def outside_a_chapter(monkeypatch):
    monkeypatch.setattr(look, "in_a_chapter", False)
    with mpl.style.context("default"):
        yield


def picture(kind="raw"):
    figure, [[ax]] = plots.grid(1, 1)
    plots.momenta(ax, trials(momentum=["none", "recursive"]), "title")
    plots.legend(figure)
    figure.savefig(content := io.BytesIO(), format=kind)
    return content.getvalue()


THEIRS = {
    "savefig.transparent": True,
    "savefig.bbox": "tight",
    "savefig.dpi": 50,
    "axes.facecolor": "black",
    "lines.linewidth": 4.0,
    "font.size": 14.0,
    "font.family": "serif",
    "xtick.color": "white",
}


@pytest.mark.parametrize("name", THEIRS)
def test_a_figure_follows_the_readers_settings_and_changes_none(name, outside_a_chapter):
    usual = picture()
    mpl.rcParams[name] = THEIRS[name]
    before = mpl.rcParams.copy()
    assert picture() != usual
    assert dict.items(mpl.rcParams) == dict.items(before)


def test_a_setting_that_is_made_just_before_saving_counts(outside_a_chapter):
    figure, _ = plots.grid(1, 1)
    mpl.rcParams["svg.fonttype"] = "none"
    figure.savefig(svg := io.StringIO(), format="svg")
    assert "</text>" in svg.getvalue()


def test_a_chapters_figure_is_the_same_whatever_the_readers_settings(outside_a_chapter):
    look.adopt()
    expected = picture()
    mpl.rcParams.update(THEIRS)
    look.adopt()
    assert picture() == expected


@pytest.mark.parametrize("start", [lambda: None, look.adopt], ids=["alone", "in a chapter"])
def test_fonts_are_truetype(start, outside_a_chapter):
    start()
    pdf, eps = picture("pdf"), picture("eps")
    assert b"/Type3" not in pdf and b"/FontFile2" in pdf
    assert b"/FontType 3" not in eps and b"/FontType 42" in eps


def test_a_label_is_right_in_someone_elses_paper(outside_a_chapter):
    labels = [plots.style(momentum)["label"] for momentum in plots.MOMENTUM]
    assert not {"our", "ours", "paper's"} & set(" ".join(labels).split())
    look.adopt()
    assert plots.style("recursive")["label"] == "the paper's momentum"
