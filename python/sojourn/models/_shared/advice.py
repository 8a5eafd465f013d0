"""The answer to a paper's question for a user's own numbers.

A package offers `advise(parameters, *, max_seconds=None) -> Advice`, and bounds its work with `deadline.py`.
`sojourn advise` fills in the class that annotates `parameters`, which need not be the package's `Parameters`.
"""

from __future__ import annotations

import math
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape

from sojourn._lang.summary import aligned

_WIDTH = 110


@dataclass(frozen=True)
class Evidence:
    """A small table, as a dict from headings to numbers or text for each row, and notes on it.

    A cell that is `None` or missing is unknown or does not apply. `pandas.DataFrame(evidence.rows)` gives a frame.
    """

    rows: Sequence[Mapping[str, object]] = ()
    notes: Sequence[str] = ()

    def __repr__(self) -> str:
        notes = "\n".join(
            textwrap.fill(note, _WIDTH, initial_indent="- ", subsequent_indent="  ") for note in self.notes
        )
        return "\n\n".join(filter(None, [aligned(self._cells()), notes]))

    def _repr_html_(self) -> str:
        rows = [
            "".join(f"<td>{escape(cell)}</td>" if place else f"<th>{escape(cell)}</th>" for cell in row)
            for place, row in enumerate(self._cells())
        ]
        notes = "".join(f"<li>{escape(note)}</li>" for note in self.notes)
        return f"<table><tr>{'</tr><tr>'.join(rows)}</tr></table><ul>{notes}</ul>"

    def _cells(self) -> list[list[str]]:
        headings = list(dict.fromkeys(heading for row in self.rows for heading in row))
        return [headings, *([_cell(row.get(heading)) for heading in headings] for row in self.rows)]


@dataclass(frozen=True)
class Advice:
    """One sentence that answers the question, and the evidence for it. Print it to read both.

    `complete` is false if `max_seconds` ran out. The answer then claims only what was established by that time.
    """

    answer: str
    evidence: Evidence
    complete: bool = True

    def __repr__(self) -> str:
        return f"{self.answer}\n\n{self.evidence!r}".rstrip()

    def _repr_html_(self) -> str:
        return f"<p><b>{escape(self.answer)}</b></p>{self.evidence._repr_html_()}"


def _cell(value: object) -> str:
    if isinstance(value, float):
        return "infinite" if math.isinf(value) else f"{value:.6g}"
    return "" if value is None else str(value)
