"""The engine's includes run one way, and it installs no header that nobody outside needs."""

import re

from pages import ROOT

LAYERS = ["support", "model", "space", "operator", "graph", "linear", "solve", "time", "analysis", "simulate", "search"]
PUBLIC = ROOT / "cpp/include"


def includes(path):
    return re.findall(r'^#include "(.+)"', path.read_text(encoding="utf-8"), flags=re.MULTILINE)


def test_each_folder_includes_only_those_below_it():
    sources = {
        path: path.relative_to(root).parts[0]
        for root in (PUBLIC / "sojourn", ROOT / "cpp/src")
        for path in root.glob("*/**/*.?pp")
    }
    assert set(sources.values()) == set(LAYERS)
    upward = [
        (f"{layer}/{path.name}", header)
        for path, layer in sources.items()
        for header in includes(path)
        if LAYERS.index(header.removeprefix("sojourn/").split("/")[0]) > LAYERS.index(layer)
    ]
    assert upward == []


def test_the_installed_headers_are_those_that_the_manual_reaches():
    pending = [PUBLIC / "sojourn/sojourn.hpp", PUBLIC / "sojourn/solve/signal_limits.hpp"]
    reached = set(pending)
    while pending:
        found = {PUBLIC / header for header in includes(pending.pop()) if header.startswith("sojourn/")}
        pending += found - reached
        reached |= found
    assert reached == set(PUBLIC.rglob("*.hpp"))
