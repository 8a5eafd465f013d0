"""When to triage: one server may spend time on learning a customer's class, in order to give priority to the urgent.

After Sun, Argon and Ziya (2021), Production and Operations Management, doi 10.1111/poms.13494.
"""

from sojourn.models.triage import formulas
from sojourn.models.triage._advice import advise
from sojourn.models.triage._model import heuristics, model, objective, plot
from sojourn.models.triage._parameters import Parameters
from sojourn.models.triage._reproduce import reproduce

__all__ = ["Parameters", "advise", "formulas", "heuristics", "model", "objective", "plot", "reproduce"]
