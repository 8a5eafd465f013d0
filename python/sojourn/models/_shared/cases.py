"""Reading a paper's printed numbers, and computing its cases in parallel."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from importlib import resources
from typing import TYPE_CHECKING, Any

import sojourn as sj

if TYPE_CHECKING:
    import pandas as pd

# A value for `max_seconds`. Without one, automatic limits give up after a time that a busy machine can reach.
AMPLE_SECONDS = 3600
# Where a paper leaves inputs out: those chosen without regard to its results, and those fitted to them.
DEFAULT, FITTED = "default", "fitted"


def prefix(inputs: str) -> str:
    """Return what marks the files and the columns of fitted inputs."""
    return "" if inputs == DEFAULT else f"{inputs}_"


def printed(paper: str, file: str = "published.csv") -> pd.DataFrame:
    """Return a table from the package of a paper. Lines that start with # credit its source."""
    import pandas as pd

    with (resources.files(f"sojourn.models.{paper}") / file).open(encoding="utf-8") as text:
        return pd.read_csv(text, comment="#")


def compute(study: Callable[..., Mapping[str, Any]], cases: Any, executor: Any) -> pd.DataFrame:
    """Return `sj.sweep`'s table, on all cores and with its progress bar, provided that no case failed."""
    table = sj.sweep(study, cases, executor)
    failed = table[table["error"].notna()]
    if len(failed):
        case = failed.iloc[0].dropna()
        raise sj.ModelError(
            f"{len(failed)} of {len(table)} cases failed. The first is {case.drop('error').to_dict()}: {case['error']}"
        )
    return table.drop(columns="error")
