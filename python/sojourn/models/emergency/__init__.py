"""Emergency triage by complexity as well as urgency: a waiting room, one physician's patients, and a whole department.

After Saghafian, Hopp, Van Oyen, Desmond and Kronick (2013), Ross School of Business Working Paper 1161.
`WaitingRoom` goes to `formulas` and `network`, `Parameters` to `model`, `Department` to `simulate`, `best_split` and
`calibrate`, and `Hospital` to `advise`.
"""

from sojourn.models.emergency import formulas
from sojourn.models.emergency._advice import Hospital, advise
from sojourn.models.emergency._calibrating import calibrate
from sojourn.models.emergency._department import Department, fitted_department
from sojourn.models.emergency._model import heuristics, model, objective, plot
from sojourn.models.emergency._model import refuse_slow_solve as _refuse_slow_solve  # noqa: F401
from sojourn.models.emergency._network import evaluate_streaming, network
from sojourn.models.emergency._parameters import Parameters, WaitingRoom
from sojourn.models.emergency._reproduce import reproduce
from sojourn.models.emergency._simplified import admission_order, one_physician
from sojourn.models.emergency._simulating import best_split, simulate

__all__ = [
    "Department",
    "Hospital",
    "Parameters",
    "WaitingRoom",
    "admission_order",
    "advise",
    "best_split",
    "calibrate",
    "evaluate_streaming",
    "fitted_department",
    "formulas",
    "heuristics",
    "model",
    "network",
    "objective",
    "one_physician",
    "plot",
    "reproduce",
    "simulate",
]
