"""The pages of the manual, and their examples."""

import contextlib
import functools
import io
import os
import re
import tempfile
from pathlib import Path
from typing import NamedTuple

from matplotlib import pyplot

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FENCE = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


class Run(NamedTuple):
    names: dict
    outputs: list  # For each `output` block: what it shows, and what the Python block before it printed.


def blocks(page, *languages):
    return [text for language, text in FENCE.findall(page.read_text("utf-8")) if language in languages]


@functools.cache
def run(page):
    """Run the Python blocks of a page in order, in an empty folder. They share their names."""
    text, names, outputs = page.read_text("utf-8"), {"__name__": "page"}, []
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        stack.callback(os.chdir, Path.cwd())
        stack.callback(pyplot.close, "all")
        os.chdir(folder)
        for block in FENCE.finditer(text):
            if block[1] == "python":
                lines_above = "\n" * text.count("\n", 0, block.start(2))  # So that a traceback points into the page.
                with contextlib.redirect_stdout(io.StringIO()) as printed:
                    exec(compile(lines_above + block[2], str(page), "exec"), names)
            elif block[1] == "output":
                outputs.append((block[2], printed.getvalue()))
    return Run(names, outputs)
