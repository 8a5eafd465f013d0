"""Where LBF overtakes FBF (sections 5.6 and 5.9)."""

from __future__ import annotations

from dataclasses import replace

import sojourn as sj
from sojourn.models._shared.deadline import in_time
from sojourn.models._shared.parameters import checked, count
from sojourn.models._shared.ranking import headline
from sojourn.models.investigator._model import heuristics, model, objective
from sojourn.models.investigator._parameters import Parameters

_TOLERANCE = 1e-8


def crossover_slots(parameters: Parameters, *, step: int = 1, most: int = 40) -> int | None:
    """Return B*, the fewest slots at which LBF is better than FBF, or None if that takes more than `most`.

    Only multiples of `step` are tried. The paper's Table 1 has `step=2`.
    """
    step, most = checked(step, "step", count), checked(most, "most", count)
    return next((slots for slots in range(step, most + 1, step) if _lead(replace(parameters, slots=slots)) > 0), None)


def crossover_interruption_rate(parameters: Parameters) -> float | None:
    """Return ν*, the interruption rate from which LBF is better than FBF, to five digits.

    It is None if that needs a rate above `interruption_service_rate`.
    """
    from scipy.optimize import brentq

    def lead(rate: float) -> float:
        return _lead(replace(parameters, interruption_rate=rate))

    if lead(0.0) > 0:
        return 0.0
    low = 0.0
    for halvings in range(10, -1, -2):
        high = parameters.interruption_service_rate / 2**halvings
        if lead(high) > 0:
            return float(brentq(lead, low, high, xtol=1e-9 * high, rtol=1e-6))
        low = high
    return None


def _lead(parameters: Parameters) -> float:
    """Return by how much LBF is better than FBF, less what the tolerance could account for."""
    m, goal, policies = model(parameters), objective(parameters), heuristics(parameters)
    fbf, lbf = (
        headline(in_time(sj.evaluate, m, policies[name], goal, tol=_TOLERANCE), goal) for name in ("FBF", "LBF")
    )
    return (lbf - fbf if m.maximize else fbf - lbf) - _TOLERANCE * (fbf + lbf)
