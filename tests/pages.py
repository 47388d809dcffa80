"""Read built pages as text, and follow their links, with no browser."""

from functools import cache
from pathlib import Path
from urllib.parse import unquote, urlsplit

from bs4 import BeautifulSoup

ADDRESSES = {"a": "href", "img": "src", "link": "href", "script": "src"}


@cache
def _parsed(text):
    return BeautifulSoup(text, "html.parser")


def parse(file):
    """Tests share the result, so they must not change it."""
    return _parsed(file.read_text("utf-8"))


def faults(*files):
    """Each link or anchor that leads nowhere, and each file that a page would fetch from afar."""
    found, resolve = [], cache(Path.resolve)
    anchors = cache(lambda file: {each["id"] for each in parse(file).find_all(id=True)})
    for file in files:
        for element in parse(file).find_all(list(ADDRESSES)):
            address = element.get(ADDRESSES[element.name], "")
            parts = urlsplit(address)
            if parts.scheme or parts.netloc:
                sound = parts.scheme == "data" or (element.name == "a" and parts.scheme != "file")
            else:
                target = resolve(file.parent / unquote(parts.path)) if parts.path else file
                sound = target.is_file() and not parts.path.startswith("/")
                if sound and parts.fragment:
                    sound = unquote(parts.fragment) in anchors(target)
            if not sound:
                found.append(f"{file.name}: {address}")
    return found
