"""Emergency triage by complexity as well as urgency: a waiting room, one physician's patients, and a whole department.

After Saghafian, Hopp, Van Oyen, Desmond and Kronick (2013), Ross School of Business Working Paper 1161.
`WaitingRoom` goes to `formulas`, `Parameters` to `model`, and `Department` to `simulate` and `best_split`.
"""

from sojourn.models.emergency import formulas
from sojourn.models.emergency._department import Department
from sojourn.models.emergency._model import heuristics, model, objective, plot
from sojourn.models.emergency._parameters import Parameters, WaitingRoom
from sojourn.models.emergency._reproduce import reproduce
from sojourn.models.emergency._simulating import best_split, simulate

__all__ = [
    "Department",
    "Parameters",
    "WaitingRoom",
    "best_split",
    "formulas",
    "heuristics",
    "model",
    "objective",
    "plot",
    "reproduce",
    "simulate",
]
