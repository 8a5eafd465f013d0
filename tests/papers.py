"""What the tests of the published models share."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd


def reference(name):
    return pd.read_csv(Path(__file__).parent / "papers_data" / f"{name}.csv")


def reproduced(paper, folder, *, quick):
    """Return the counts and tables.csv. A quick run stays in this process, which saves starting workers."""
    with ThreadPoolExecutor(1) as executor:
        agreement = paper.reproduce(folder, quick=quick, executor=executor if quick else None)
    page = (folder / "report.html").read_text("utf-8")
    assert page.count("data:image/png") == len(list(folder.glob("*.png"))) > 0
    assert all(f"{agreeing:,} of {total:,}" in page for agreeing, total in agreement.values())
    return list(agreement.values()), pd.read_csv(folder / "tables.csv")
