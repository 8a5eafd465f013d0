"""What a reproduction writes: tables as CSV, figures as PNG, and one page that needs no other file."""

from __future__ import annotations

import base64
import io
import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING, Any

import sojourn as sj
from sojourn.models._shared.figures import DOTS_PER_INCH, require_matplotlib
from sojourn.models._shared.folder import Folder

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 66rem; margin: 2rem auto;
       padding: 0 1rem }
p, li { max-width: 48rem }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #ccc }
.scroll { overflow-x: auto }
table { border-collapse: collapse; margin: 1rem 0; font-size: 14px; font-variant-numeric: tabular-nums }
caption { text-align: left; font-weight: 600; padding-bottom: .3rem }
th, td { padding: .15rem .6rem; text-align: right; border-bottom: 1px solid #e4e4e4; white-space: nowrap }
thead th { background: #f3f3f3; text-align: center }
.summary th { text-align: left; font-weight: normal; white-space: normal }
td:has(span) { background: #ddd }
mark { background: #ffe2a8; font-weight: 600 }
figure { margin: 1.5rem 0 }
img { max-width: 100%; max-height: 30rem }
figcaption, footer { color: #555; font-size: 14px }
footer { margin-top: 3rem }
"""


Finding = tuple[object, str]  # Whether a part of a paper's result holds here, and a sentence that gives the numbers.


class Agreement(dict[str, tuple[int, int]]):
    """By comparison: how many numbers agree, and out of how many. `verdict` is the one that opens the report."""

    verdict = ""


class Report:
    """Collects a page part by part, and writes each table and figure as it is added.

    Whatever the order of the calls, the page has:

    1. what `opening` says: the paper's question, its main result and our verdict;
    2. each `figure` with its notes, by the number in its file's name;
    3. the lines from `count`, and then each `section` with the text and tables that follow it;
    4. `beyond`, with all that follows it up to the next `section`, figures included.

    Make it before computing anything, so that a folder that cannot be written, or a missing Matplotlib, costs no work.
    All text is plain, not HTML. Without `force`, it replaces only files that are as an earlier report wrote them.
    """

    def __init__(
        self, out: str | os.PathLike[str], title: str, source: str, *, quick: bool, force: bool = False
    ) -> None:
        require_matplotlib()
        self._folder, self.is_quick = Folder(out, force=force), quick
        self._title = title
        self._lead = [f"A reproduction of {source}."]
        if quick:
            self._lead.append("This is a quick run: it computes only a small part of the tables and figures.")
        self._opening: list[str] = []
        self._figures: list[tuple[float, list[str]]] = []
        self._body: list[str] = []
        self._beyond: list[str] = []
        self._parts = self._body  # The one that is being written.
        self._agreement = Agreement()

    def opening(self, question: str, result: str, findings: Sequence[Finding]) -> None:
        """State the paper's question and main result, and judge the result on the findings."""
        held = sum(bool(holds) for holds, _ in findings)
        verdict = "Confirmed." if held == len(findings) else "Confirmed in part." if held else "Not confirmed."
        self._agreement.verdict = " ".join([verdict, *(sentence for _, sentence in findings)])
        parts = {"The question.": question, "The paper's result.": result, "Our verdict.": verdict}
        items = [("Holds: " if holds else "Does not hold: ") + sentence for holds, sentence in findings]
        self._opening = [f"<p><b>{lead}</b> {escape(text)}</p>" for lead, text in parts.items()]
        self._opening += ["<ul>", *_each("li", items), "</ul>"]

    def beyond(self, *paragraphs: str) -> None:
        """Begin the last section, on what the paper did not compute."""
        self._parts = self._beyond
        self.text(*paragraphs)

    def section(self, heading: str, *paragraphs: str) -> None:
        self._parts = self._body
        self._parts.append(f"<h2>{escape(heading)}</h2>")
        self.text(*paragraphs)

    def text(self, *paragraphs: str) -> None:
        self._parts += _each("p", paragraphs)

    def points(self, *items: str) -> None:
        self._parts += ["<ul>", *_each("li", items), "</ul>"]

    def count(self, what: str, agrees: Iterable[object]) -> None:
        """Add a line to the counts, from one truth value for each number compared."""
        if verdicts := [bool(verdict) for verdict in agrees]:
            self._agreement[what] = sum(verdicts), len(verdicts)

    def table(self, caption: str, rows: Any, headings: Mapping[str, str] | None = None) -> None:
        """Add a frame, or a dict for each row. `headings` picks the columns to show, and names them."""
        import pandas as pd

        frame = pd.DataFrame(rows) if headings is None else pd.DataFrame(rows)[list(headings)].rename(columns=headings)
        self._add_table(caption, frame.to_html(index=False, border=0, na_rep="", float_format="{:.6g}".format))

    def comparison(
        self,
        caption: str,
        frame: pd.DataFrame,
        *,
        rows: Mapping[str, str],
        columns: Mapping[str, str],
        values: Sequence[str],
        agrees: str,
        style: str = ".2f",
        shaded: str | None = None,
    ) -> None:
        """Lay a long table out as the paper does, with the `values` of a case side by side in one cell.

        `rows` and `columns` map columns of the frame to their headings. Cells are marked where the column `agrees` is
        false, and shaded where the column `shaded` is true.
        """
        texts = [escape(" / ".join(format(value, style) for value in case)) for case in frame[list(values)].to_numpy()]
        cells = [text if same else f"<mark>{text}</mark>" for text, same in zip(texts, frame[agrees], strict=True)]
        if shaded is not None:
            cells = [f"<span>{cell}</span>" if grey else cell for cell, grey in zip(cells, frame[shaded], strict=True)]
        keys = frame[[*rows, *columns]].apply(lambda column: column.map(_heading))
        grid = keys.assign(cell=cells).pivot_table("cell", list(rows), list(columns), "first", sort=False)
        grid = grid.rename_axis(index=[*map(escape, rows.values())], columns=[*map(escape, columns.values())])
        self._add_table(caption, grid.to_html(border=0, na_rep="", escape=False))

    def csv(self, name: str, frame: pd.DataFrame) -> None:
        self._folder.write(name, frame.to_csv(index=False, float_format="%.15g", lineterminator="\n").encode())

    def figure(self, name: str, figure: Figure, caption: str, *notes: str) -> None:
        picture = io.BytesIO()
        figure.savefig(picture, format="png", dpi=DOTS_PER_INCH)
        self._folder.write(name, picture.getvalue())
        source = "data:image/png;base64," + base64.b64encode(picture.getvalue()).decode()
        image = f'<img src="{source}" alt="{escape(caption)}">'
        parts = [f"<figure>{image}<figcaption>{escape(caption)}</figcaption></figure>", *_each("p", notes)]
        if self._parts is self._beyond:
            self._beyond += parts
        else:
            number = re.match(r"figure(\d+)", name)
            self._figures.append((int(number[1]) if number else math.inf, parts))

    def finish(self) -> Agreement:
        """Write report.html, and return the counts of its summary."""
        summary = [
            f"<tr><th>{escape(what)}</th><td>{agreeing:,} of {total:,}</td></tr>"
            for what, (agreeing, total) in self._agreement.items()
        ]
        links = ", ".join(f'<a href="{escape(name)}">{escape(name)}</a>' for name in self._folder.files)
        figures = [part for _, parts in sorted(self._figures, key=lambda each: each[0]) for part in parts]
        page = [
            '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{escape(self._title)}</title><style>{_STYLE}</style></head><body>",
            f"<h1>{escape(self._title)}</h1>",
            *_each("p", self._lead),
            *self._opening,
            *_headed("Figures", figures),
            *_headed("How many agree", ['<table class="summary">', *summary, "</table>"]),
            *self._body,
            *_headed("Beyond the paper", self._beyond),
            f"<footer>Computed by Sojourn {sj.__version__}. Files: {links}.</footer></body></html>\n",
        ]
        self._folder.write("report.html", "\n".join(page).encode())
        return self._agreement

    def _add_table(self, caption: str, html: str) -> None:
        opening, rest = html.split(">", 1)
        self._parts.append(f'<div class="scroll">{opening}><caption>{escape(caption)}</caption>{rest}</div>')


def _headed(heading: str, parts: list[str]) -> list[str]:
    return [f"<h2>{heading}</h2>", *parts] if parts else []


def _heading(key: object) -> str:
    return escape(f"{key:.4g}" if isinstance(key, float) else str(key))


def _each(tag: str, texts: Iterable[str]) -> list[str]:
    return [f"<{tag}>{escape(text)}</{tag}>" for text in texts]
