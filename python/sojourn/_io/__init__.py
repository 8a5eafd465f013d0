"""Exchanging models with other tools."""

from sojourn._io.arrays import from_arrays
from sojourn._io.drn_reader import read
from sojourn._io.drn_writer import write
from sojourn._io.gymnasium import from_gymnasium
from sojourn._io.quantecon import from_quantecon
from sojourn._io.saved import load
from sojourn._io.uniformised import to_arrays
