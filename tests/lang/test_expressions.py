"""Expressions compute what Python computes, print as written, and explain their misuse."""

import copy
import math
import pickle
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sojourn as sj
from reference import PLAIN
from sojourn._engine import Graph

POINTS = [(x, y) for x in range(-4, 5) for y in range(1, 4)]
TABLE = np.arange(27.0).reshape(9, 3) ** 2


def plane():
    model = sj.Model()
    return model, model.var("x", min=-4, max=4), model.var("y", min=1, max=3)


def evaluate(text, ops, x, y):
    return eval(text, {**vars(ops), "np": np, "Fraction": Fraction, "TABLE": TABLE, "x": x, "y": y})


def values_of(model, expr):
    """With a discount rate of 1 and no events, a state's value is its cost."""
    model.cost(expr)
    return sj.solve(model, sj.Discounted(rate=1), tol=1e-12).values


@pytest.mark.parametrize(
    "text",
    [
        "x // y + 10 * (x % y) + 100 * (x % -y) + 1000 * (x // -y)",
        "7 // y - 7 % y + 2**x + x**2 + y**0.5 - 1 / y",
        "abs(x) - (-x) + (+y) + (3 - x)",
        "(x < y) + 2 * (x <= y) + 4 * (x > y) + 8 * (x >= y) + 16 * (x == y) + 32 * (x != y)",
        "((x > 0) & (y > 1)) + 2 * ((x > 0) | (y > 1)) + 4 * (True & (x > 1))",
        "minimum(x, y, 2) + 10 * maximum(x, y - 2)",
        "exp(x) + log(y) + sqrt(y)",
        "where(x > 0, x, y) + where(x, 10, 20)",
        "lookup(TABLE, x + 4, y - 1) + lookup(TABLE.T, y - 1, 0) + lookup(TABLE[:, 1] > 50, x + 4)",
        "np.float64(1.5) * x + y * np.float32(0.5) + (np.int64(1) - x) + 1 * (np.int8(2) < y) + np.array(2.0) * y",
        "Fraction(1, 4) * x + sum([x, y, x > 0])",
        "np.dot([2.0, 3.0], np.array([x, y]))",
    ],
)
def test_an_expression_computes_what_python_computes(text):
    model, x, y = plane()
    expected = [float(evaluate(text, PLAIN, *point)) for point in POINTS]
    assert values_of(model, evaluate(text, sj, x, y)) == pytest.approx(expected, rel=1e-10, abs=1e-10)


def test_not_inverts_a_condition():
    model, x, _ = plane()
    assert values_of(model, 1 + ~(x > 0)) == pytest.approx([1 + (x <= 0) for x, _ in POINTS])


def test_the_branch_not_taken_may_be_undefined():
    model, x, _ = plane()
    values = values_of(model, sj.where(x > 0, 1 / x + sj.lookup([5, 6, 7, 8], x - 1), 1))
    assert values == pytest.approx([1 / x + x + 4 if x > 0 else 1 for x, _ in POINTS])


def test_lookup_copies_its_array():
    model, _, y = plane()
    prices = np.array([1.0, 2.0, 3.0])
    price = sj.lookup(prices, y - 1)
    prices[:] = 0
    assert values_of(model, price) == pytest.approx([y for _, y in POINTS])


@pytest.mark.parametrize(
    "text",
    [
        "3.4 * x + 9 * y + 1",
        "x - (y - 1) - -2",
        "-x ** 2 + (-x) ** 2 + (-2) ** x + (x ** y) ** 2 + x ** y ** 2",
        "x / (y * 2) // 3 % 2",
        "(x >= 0) & ((y > 1) | ~(x == y))",
        "(x < y) == (y != 2)",
        "where(x > 0, minimum(x, 2), abs(y))",
        "lookup([1.0, 2.0], y - 1)",
    ],
)
def test_an_expression_prints_as_written(text):
    _, x, y = plane()
    assert repr(evaluate(text, sj, x, y)) == text


ARITHMETIC = st.recursive(
    st.sampled_from(["x", "y"]),
    lambda inner: st.one_of(
        st.builds("({} {} {})".format, inner, st.sampled_from(["+", "-", "*", "<", ">=", "=="]), inner),
        st.builds("({} {})".format, inner, st.sampled_from(["** 2", "// -3", "% 5", "- -1"])),
        st.builds("(-{})".format, inner),
    ),
    max_leaves=8,
)


@given(ARITHMETIC)
def test_the_printed_text_means_the_same(text):
    _, x, y = plane()
    printed = repr(evaluate(text, sj, x, y))
    assert [evaluate(printed, PLAIN, *at) for at in POINTS] == [evaluate(text, PLAIN, *at) for at in POINTS]


def test_a_sum_of_fifty_thousand_terms_is_ordinary():
    model = sj.Model()
    x = model.var("x", max=2)
    long = sum(x if k % 2 else k for k in range(1, 50_001))
    assert repr(long).count("+") == 49_999
    model.cost(long)
    restored = pickle.loads(pickle.dumps(copy.deepcopy(model)))
    assert sj.solve(restored, sj.Discounted(rate=1)).value(x=2) == pytest.approx(25_000 * (2 + 25_001))


def test_a_subtree_used_many_times_is_handled_once():
    model, _, doubled = plane()
    for _ in range(200):
        doubled = doubled + doubled
    assert repr(model.event("huge", rate=0 * doubled)).startswith("<event 'huge'")
    values = values_of(pickle.loads(pickle.dumps(model)), doubled / 2.0**200)
    assert values == pytest.approx([y for _, y in POINTS])


def test_equal_subtrees_become_one_node():
    _, x, y = plane()
    graph = Graph()
    assert graph.add(sj.lookup([1, 2], x) > y + 1) == graph.add(y + 1.0 < sj.lookup([1.0, 2.0], x))
    assert len(graph) == 7


@pytest.mark.parametrize(
    ("misuse", "advice"),
    [
        (lambda x, y: x > 0 and y > 0, r"\(a\) & \(b\)"),
        (lambda x, y: 0 < x < 5, r"\(0 < x\) & \(x < 5\)"),
        (lambda x, y: min(x, y), "sj.minimum"),
        (lambda x, y: 1 if x == y else 2, "sj.where"),
        (lambda x, y: x > 0 & (y > 0), r"\(x > 0\) & \(y > 0\)"),
        (lambda x, y: (x > 0) | y, "y is not one"),
        (lambda x, y: ~x, "take conditions"),
        (lambda x, y: math.exp(x), "sj.exp"),
        (lambda x, y: [1, 2][x], "sj.lookup"),
        (lambda x, y: np.ones(2) * x, "sj.lookup"),
        (lambda x, y: x == "busy", "not 'busy'"),
        (lambda x, y: x + 10**400, "too large"),
        (lambda x, y: sj.lookup([[1, 2], [3, 4]], x), "one index for each axis"),
        (lambda x, y: sj.lookup([[1, 2], [3]], x, y), "rectangular"),
        (lambda x, y: sj.lookup([x, y], x), "real numbers"),
        (lambda x, y: sj.lookup([1.0, None], x), "real numbers"),
        (lambda x, y: sj.lookup([], x), "with entries"),
    ],
)
def test_misuse_is_answered_with_the_right_spelling(misuse, advice):
    _, x, y = plane()
    with pytest.raises(sj.ModelError, match=advice):
        misuse(x, y)
