"""The interrupted investigator: whether to take on a new customer, when all who wait inside cause interruptions.

After Dobson, Tezcan and Tilson (2013), Management Science 59(5), doi 10.1287/mnsc.1120.1632.
"""

from sojourn.models.investigator import formulas
from sojourn.models.investigator._advice import advise
from sojourn.models.investigator._crossovers import crossover_interruption_rate, crossover_slots
from sojourn.models.investigator._model import heuristics, model, objective, occupancy
from sojourn.models.investigator._parameters import Parameters
from sojourn.models.investigator._reproduce import reproduce

__all__ = [
    "Parameters",
    "advise",
    "crossover_interruption_rate",
    "crossover_slots",
    "formulas",
    "heuristics",
    "model",
    "objective",
    "occupancy",
    "reproduce",
]
