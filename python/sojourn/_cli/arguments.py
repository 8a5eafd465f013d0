"""The commands and their arguments."""

from __future__ import annotations

import argparse
from typing import NoReturn

from sojourn import __version__
from sojourn._cli import commands
from sojourn.models._shared import catalogue


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"sojourn: error: {message} (see {self.prog} --help)\n")


def parser() -> argparse.ArgumentParser:
    names = ", ".join(catalogue.names())
    top = _Parser(prog="sojourn", description="Optimal control of queues, with proven error bounds.")
    top.add_argument("--version", action="version", version=f"sojourn {__version__}")
    subparsers = top.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        added = subparsers.add_parser(name, help=summary, description=summary)
        added.set_defaults(run=getattr(commands, name))
        return added

    models = command("models", "List the published models, or the parameters of one.")
    models.add_argument("name", nargs="?", metavar="NAME", help=names)
    models.add_argument("--advise", action="store_true", help="list the parameters that advise takes")

    advise = command("advise", "Answer a paper's question for your own numbers, in a sentence with the evidence.")
    advise.add_argument("name", metavar="NAME", help=names)

    solve = command("solve", "Print a model's optimum, its bounds, and the gap of each heuristic.")
    solve.add_argument("source", metavar="NAME|FILE.py", help=f"{names}, or a file that defines `model`")
    for each in (advise, solve):
        each.add_argument("--set", nargs="+", action="extend", default=[], metavar="NAME=VALUE", help="set parameters")
        each.add_argument("--json", action="store_true", help="print JSON, for scripts")
        each.add_argument("--max-seconds", type=float, metavar="SECONDS", help="the time allowed for all the work")
    solve.add_argument("--plot", metavar="FILE", help="draw the optimal policy, as PNG, SVG or PDF")
    solve.add_argument("--tol", type=float, default=1e-6, help="the relative error to prove (default: 1e-6)")

    sweep = command("sweep", "Run a study for each row of a file. If it is cut short, run it again to resume.")
    sweep.add_argument("study", metavar="NAME|FILE.py:function", help=f"{names}, or a function that returns a dict")
    sweep.add_argument("scenarios", metavar="SCENARIOS", help="a CSV or xlsx file whose header names parameters")
    sweep.add_argument("--out", required=True, metavar="FILE", help="the results, as CSV or xlsx")

    reproduce = command("reproduce", "Compute a paper's tables and figures, and compare them with the printed ones.")
    reproduce.add_argument("name", metavar="NAME", help=names)
    reproduce.add_argument("--out", required=True, metavar="DIR", help="the folder for report.html and its files")
    reproduce.add_argument("--quick", action="store_true", help="do only a small part")
    reproduce.add_argument("--full", action="store_true", help="for triage: use the full model, not the reduced one")

    for parallel in (sweep, reproduce):
        parallel.add_argument("--force", action="store_true", help="let --out replace files that Sojourn did not write")
        parallel.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler (default: this machine's cores)")
    return top
