"""Published models, a package each, which can be solved with other numbers and which reproduce their papers.

Each package has `Parameters`, `model(parameters)`, `objective(parameters)`, `heuristics(parameters)`, `formulas`,
`advise(parameters, max_seconds=None)` and `reproduce(out, quick=False, executor=None)`.
"""

from types import ModuleType

from sojourn.models._shared import catalogue as _catalogue

__all__ = list(_catalogue.names())


def __getattr__(name: str) -> ModuleType:
    if name not in __all__:
        raise AttributeError(f"there is no model {name!r}; choose from {', '.join(__all__)}")
    return _catalogue.find(name)
