"""Proofs about a model with infinitely many states. The theorems are in docs/algorithms.md."""

from sojourn._analysis.truncation.proof.bounds import End, Extension, Extensions, Prover
from sojourn._analysis.truncation.proof.instability import Overload, find_overload
