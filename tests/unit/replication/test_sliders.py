"""Every position of the sliders has its frame, and text that goes into the page stays text."""

import json
from html.parser import HTMLParser
from urllib.parse import unquote
from xml.etree import ElementTree

import pytest

from eki_replication.pictures import plots, sliders

AWKWARD = '<b> & "quotes"'


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags = {}
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.setdefault(tag, []).append(dict(attributes))


@pytest.fixture(scope="module")
def drawn():
    _, [[ax]] = plots.grid(1, 1)
    ax.set(xlim=(0, 1), ylim=(0, 1))
    canvas = sliders.Canvas(ax, AWKWARD)
    controls = {"x": {"left": 0, AWKWARD: 1}, "y": {"low": 0, "middle": 0.5, "high": 1}}

    def draw(x, y):
        return [canvas.dots([[x, y]], "red", 5)], f"{AWKWARD} {x} {y}"

    return ax, Page(sliders.show(controls, [1, 2], [canvas], draw).data).tags


def test_each_position_has_a_frame_of_its_own(drawn):
    _, tags = drawn
    frames = json.loads(tags["div"][0]["data-frames"])["frames"]
    assert len({frame["shapes"][0] for frame in frames.values()}) == 6
    assert frames["0,1"]["caption"] == f"{AWKWARD} 0 0.5"
    assert [(each["max"], each["value"]) for each in tags["input"]] == [("1", "1"), ("2", "2")]
    assert len(tags["b"]) == 2 and tags["img"][0]["alt"] == AWKWARD


def test_the_first_frame_shows_without_a_script_and_its_dot_is_in_the_corner(drawn):
    ax, tags = drawn
    svg = ElementTree.fromstring(unquote(tags["img"][0]["src"].partition(",")[2]))
    x, y = map(float, svg.find(".//{*}path").get("d")[1:-2].split())
    assert (x, y) == pytest.approx((ax.bbox.x1, ax.figure.bbox.height - ax.bbox.y1), abs=1)
