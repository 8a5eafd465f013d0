"""Getting a model from the catalogue or from a user's file."""

from __future__ import annotations

import dataclasses
import inspect
import runpy
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from functools import partial
from pathlib import Path
from typing import Any, get_type_hints

import sojourn as sj
from sojourn._base.errors import unknown_name
from sojourn._cli.settings import with_flags
from sojourn._lang.objectives import Objective
from sojourn._studies.parameters import Parameters, signature
from sojourn.models._shared import catalogue
from sojourn.models._shared.deadline import OutOfTime


@dataclasses.dataclass(frozen=True)
class Problem:
    name: str
    parameters: dict[str, Any]
    model: sj.Model
    objective: Objective
    heuristics: Callable[[], Mapping[str, Any]]  # Tuning them may be slow, so it waits for the optimum.
    plot: Callable[[sj.Result, Any], object]
    refuse_slow_solve: Callable[[float], None] = lambda tol: None


def load(source: str, settings: dict[str, Any]) -> Problem:
    return _from_file(source, settings) if source.endswith(".py") else from_catalogue(source, settings)


def from_catalogue(name: str, settings: dict[str, Any]) -> Problem:
    paper = catalogue.find(name)
    parameters = filled(paper.Parameters, settings)
    parts = paper.model(parameters), paper.objective(parameters), partial(paper.heuristics, parameters)
    refuse = partial(getattr(paper, "_refuse_slow_solve", lambda *_: None), parameters)
    return Problem(name, dataclasses.asdict(parameters), *parts, getattr(paper, "plot", _plot_policy), refuse)


def filled(inputs: Any, settings: dict[str, Any]) -> Any:
    """Return an instance of a package's class of parameters."""
    return inputs(**with_flags(settings, Parameters(inputs.__init__).flags))


def advice_inputs(name: str) -> Any:
    """Return the class of parameters that a package's `advise` takes."""
    return get_type_hints(catalogue.find(name).advise)["parameters"]


def load_function(reference: str) -> Callable[..., Any]:
    """Return the function that "FILE.py:function" names."""
    path, _, name = reference.rpartition(":")
    if not path.endswith(".py") or not name:
        raise sj.ModelError(f"name the study as FILE.py:function, not {reference!r}")
    functions = {key: value for key, value in _run(path).items() if callable(value)}
    if name not in functions:
        raise unknown_name(f"function in {path} named", name, functions)
    function: Callable[..., Any] = functions[name]
    return function


def _from_file(path: str, settings: dict[str, Any]) -> Problem:
    """`model`, `objective` and `heuristics` are each a value, or a function of some of the settings."""
    defined = _run(path)
    if "model" not in defined:
        raise sj.ModelError(f"{path} must define `model`: an sj.Model, or a function that returns one")
    parts = [defined["model"], defined.get("objective", sj.Average()), defined.get("heuristics", {})]
    taken = [signature(part).parameters if callable(part) else {} for part in parts]
    declared = [each for names in taken for each in names.values() if each.kind is not each.VAR_POSITIONAL]
    known = [each.name for each in declared if each.kind is not each.VAR_KEYWORD]
    for name in settings:
        if name not in known and len(known) == len(declared):
            raise unknown_name(f"parameter in {path} named", name, dict.fromkeys(known))
    settings = with_flags(settings, {name for part in parts if callable(part) for name in Parameters(part).flags})
    values = {each.name: each.default for each in reversed(declared) if each.default is not each.empty} | settings
    for name in known:
        if name not in values:
            raise sj.ModelError(f"{path} needs a value for {name}: add --set {name}=...")

    def made(part: Any, names: Mapping[str, inspect.Parameter]) -> Any:
        takes_all = any(each.kind is each.VAR_KEYWORD for each in names.values())
        return part(**{name: values[name] for name in values if takes_all or name in names}) if callable(part) else part

    def heuristics() -> Mapping[str, Any]:
        with _users_code(path):
            policies = made(parts[2], taken[2])
        if not isinstance(policies, Mapping):
            raise sj.ModelError(f"`heuristics` in {path} must be a dict from names to policies, not {policies!r:.100}")
        return policies

    if not callable(parts[2]):
        heuristics()  # A wrong one should not cost a solve.
    with _users_code(path):
        model, objective = map(made, parts[:2], taken)
    return Problem(path, values, model, objective, heuristics, _plot_policy)


def _run(path: str) -> dict[str, Any]:
    """Return what a file defines. It is not left among the modules, so its functions reach workers by value."""
    if not Path(path).is_file():
        raise sj.ModelError(f"there is no file {path}")
    sys.path.insert(0, str(Path(path).resolve().parent))
    with _users_code(path):
        return runpy.run_path(path, run_name="__sojourn__")


@contextmanager
def _users_code(path: str) -> Iterator[None]:
    """Report a failure by its line in the file, and keep what the file prints out of the answer."""
    try:
        with redirect_stdout(sys.stderr):
            yield
    except OutOfTime:
        raise
    except (Exception, SystemExit) as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == path]
        place = f"{path}, line {lines[-1]}" if lines else path
        raise sj.ModelError(f"{place}: {type(error).__name__}: {error}") from error


def _plot_policy(result: sj.Result, ax: Any) -> object:
    return result.policy.plot(ax=ax)
