import os

import pytest
from hypothesis import settings
from hypothesis.internal.conjecture import providers

os.environ["MPLBACKEND"] = "Agg"  # Tests draw without a screen.

settings.register_profile("repeatable", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("repeatable")
# Hypothesis also draws constants from the modules imported so far, so its examples would depend on the order of tests.
providers.is_local_module_file = lambda path: False


def pytest_addoption(parser):
    parser.addoption("--whole-papers", action="store_true", help="reproduce the papers in full, not a part of each")


@pytest.fixture
def quick(request):
    return not request.config.getoption("--whole-papers")
