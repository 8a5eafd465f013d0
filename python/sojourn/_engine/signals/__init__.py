"""A signal's costs and the tests that rules make of it, tabulated for the engine."""
