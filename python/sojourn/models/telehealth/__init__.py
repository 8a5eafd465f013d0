"""Telehealth: whether a nurse should treat a patient alone or wait for a physician, while a backlog is cleared.

After Lu, Lewis and Pender, arXiv:2603.09299.
"""

from sojourn.models.telehealth import formulas
from sojourn.models.telehealth._advice import advise
from sojourn.models.telehealth._model import difference, heuristics, model, objective, plot
from sojourn.models.telehealth._parameters import Parameters
from sojourn.models.telehealth._reproduce import reproduce

__all__ = ["Parameters", "advise", "difference", "formulas", "heuristics", "model", "objective", "plot", "reproduce"]
