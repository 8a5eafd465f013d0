"""Referral under uncertain assessments: lower agents answer a case themselves, or pass it to one busy expert.

After Saghafian, Hopp, Iravani, Cheng and Diermeier (2018), Management Science, doi 10.1287/mnsc.2017.2905.
"""

from sojourn.models.referral import formulas
from sojourn.models.referral._advice import advise
from sojourn.models.referral._card import limits_by_upper_queue
from sojourn.models.referral._limits import limit_table, limits, plot
from sojourn.models.referral._model import heuristics, model, objective
from sojourn.models.referral._parameters import Parameters
from sojourn.models.referral._presumption import policy_band
from sojourn.models.referral._rebalancing import Rebalancing, rebalancing
from sojourn.models.referral._reproduce import reproduce
from sojourn.models.referral._search import best_pair

__all__ = [
    "Parameters",
    "Rebalancing",
    "advise",
    "best_pair",
    "formulas",
    "heuristics",
    "limit_table",
    "limits",
    "limits_by_upper_queue",
    "model",
    "objective",
    "plot",
    "policy_band",
    "rebalancing",
    "reproduce",
]
