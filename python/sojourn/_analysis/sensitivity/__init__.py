"""Derivatives of the headline number in the model's parameters."""

from sojourn._analysis.sensitivity.adjoint import Sensitivities, Slope
