"""Solving under constraints on long-run averages."""

from sojourn._analysis.constraints.column_generation import charges_at
from sojourn._analysis.constraints.language import Constraint, Firing, Measure, Term, as_constraints, mean, rate
from sojourn._analysis.constraints.runner import ConstrainedRun, Standing, Verdict, lagrangian
