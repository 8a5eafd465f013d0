import os

from hypothesis import settings

os.environ["MPLBACKEND"] = "Agg"  # Tests draw without a screen.

settings.register_profile("repeatable", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("repeatable")
