"""Handing a network to the engine's simulator of customers."""

from sojourn._engine.customers.setup import Setup, obstacle
from sojourn._engine.customers.simulator import REMOVED, Findings, Request, Simulator
