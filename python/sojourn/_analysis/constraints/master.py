"""The best mixture of a few known policies: a small linear program."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sojourn._base.arrays import Floats

_INFEASIBLE = 2
_TOLERANCES = (1e-10, 1e-8, 1e-6)  # The first that the solver can work with.


class Mixture(NamedTuple):
    weights: Floats  # By policy.
    value: float
    prices: Floats  # By constraint: what a unit more of it would save.


def best_mixture(objective: Floats, excess: Floats, scales: Floats) -> Mixture | None:
    """Return the mixture of least objective whose `excess`, by policy and constraint, is nowhere positive.

    That is judged in units of `scales`. Without such a mixture, return None.
    """
    from scipy.optimize import linprog

    shifted = objective - objective.min()
    unit = min(float(np.abs(objective).min()), shifted.max()) or shifted.max() or 1.0
    unit = max(unit, 1e-6 * shifted.max())
    for tolerance in _TOLERANCES:
        program = linprog(
            shifted / unit,
            A_ub=(excess / scales).T,
            b_ub=np.zeros(len(scales)),
            A_eq=np.ones((1, len(objective))),
            b_eq=[1.0],
            method="highs-ds",
            options={"primal_feasibility_tolerance": tolerance, "dual_feasibility_tolerance": tolerance},
        )
        if program.success:
            weights = np.maximum(program.x, 0)
            weights /= weights.sum()
            prices = np.maximum(-program.ineqlin.marginals, 0) * unit / scales
            return Mixture(weights, float(weights @ objective), prices)
        if program.status == _INFEASIBLE:
            break
    return None
