"""Saved results: a zip of JSON and NumPy arrays, which docs/saved-results.md specifies."""

from sojourn._io.saved.result import load, save

__all__ = ["load", "save"]
