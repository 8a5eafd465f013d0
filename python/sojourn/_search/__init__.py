"""Searching for policies that people can use."""

from sojourn._search.approximate import approximate
from sojourn._search.simplify import simplify
