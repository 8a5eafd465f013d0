"""What each command does. Each returns its exit status: 0, or 1 if a part of the answer is missing or unproven."""

from __future__ import annotations

import dataclasses
import inspect
import sys
import warnings
from argparse import Namespace
from pathlib import Path

import sojourn as sj
from sojourn._cli import answers, problems
from sojourn._cli.settings import read_settings, spelling
from sojourn._lang.summary import aligned
from sojourn._studies.sweep import scheduler_client, sweep_file
from sojourn.models._shared import catalogue, figures
from sojourn.models._shared.deadline import seconds_left, time_limit

_NOTABLE_MASS = 1e-3


def models(options: Namespace) -> int:
    if options.name is None:
        rows = [[name, (catalogue.find(name).__doc__ or "").partition("\n")[0]] for name in catalogue.names()]
    else:
        inputs = problems.advice_inputs(options.name) if options.advise else catalogue.find(options.name).Parameters
        fields = dataclasses.fields(inputs)
        rows = [[f"{field.name}={spelling(field.default)}", field.metadata["meaning"]] for field in fields]
    _show(aligned(rows))
    return 0


def solve(options: Namespace) -> int:
    with time_limit(options.max_seconds):
        problem = problems.load(options.source, read_settings(options.set))
        left = seconds_left()
    if left is None:
        problem.refuse_slow_solve(options.tol)
    if options.plot is not None:
        figure, (ax,) = figures.new_figure(width=7.5)
        _check_picture(Path(options.plot), figure.canvas.get_supported_filetypes())
    answer = answers.answer(problem, options.tol, left)
    _show(answers.as_json(answer) if options.json else answers.as_text(answer))
    if answer.complete and answer.best.converged and (mass := answer.best.truncation.boundary_mass) > _NOTABLE_MASS:
        message = f"{mass:.1%} of the time is spent at the truncation, so wider limits may change the answer"
        warnings.warn(message, RuntimeWarning, stacklevel=1)
    if options.plot is not None:
        problem.plot(answer.best, ax)
        figure.savefig(options.plot, dpi=figures.DOTS_PER_INCH)
    return 0 if answer.converged else 1


def advise(options: Namespace) -> int:
    parameters = problems.filled(problems.advice_inputs(options.name), read_settings(options.set))
    advice = catalogue.find(options.name).advise(parameters, max_seconds=options.max_seconds)
    _show(answers.advice_as_json(options.name, parameters, advice) if options.json else str(advice))
    return 0 if advice.complete else 1


def sweep(options: Namespace) -> int:
    find = problems.load_function if ".py" in options.study else answers.CatalogueStudy
    table = sweep_file(
        find(options.study), options.scenarios, options.out, options.scheduler, force=options.force, say=_tell
    )
    errors = table["error"].dropna()
    _show(f"Wrote {len(table):,} scenarios to {options.out}")
    if len(errors):
        first = " ".join(errors.iloc[0].splitlines())
        _tell(f"{len(errors):,} failed; the first is scenario {errors.index[0] + 1}: {first}")
    return 1 if len(errors) else 0


def reproduce(options: Namespace) -> int:
    paper = catalogue.find(options.name)
    if options.full and "full" not in inspect.signature(paper.reproduce).parameters:
        raise sj.ModelError(f"--full does not apply to {options.name}, which has no reduced model")
    with scheduler_client(options.scheduler) as client:
        extra = {"full": True} if options.full else {}
        agreement = paper.reproduce(options.out, quick=options.quick, executor=client, force=options.force, **extra)
    _show(agreement.verdict)
    for what, (agreeing, total) in agreement.items():
        _show(f"{what}: {agreeing:,} of {total:,} agree")
    _show(f"Wrote {Path(options.out) / 'report.html'}")
    return 0


def _check_picture(path: Path, formats: dict[str, str]) -> None:
    if path.suffix[1:].lower() not in formats:
        raise sj.ModelError(f"--plot needs a file name that ends in .png, .svg or .pdf, not {path}")
    if path.is_dir() or not path.parent.is_dir():
        raise sj.ModelError(f"the plot cannot be written to {path}: name a file in a folder that exists")


def _tell(message: str) -> None:
    print("sojourn:", message, file=sys.stderr, flush=True)


def _show(text: str) -> None:
    """Print, even where the terminal's encoding lacks a symbol."""
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "replace").decode(encoding), flush=True)
