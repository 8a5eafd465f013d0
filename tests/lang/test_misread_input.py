"""Input that Python, NumPy or pandas would silently turn into other numbers is read rightly, or refused."""

import datetime
import random
from collections import Counter, UserDict
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import sojourn as sj
from sojourn._engine import Graph
from sojourn._lang.expr import walk


def values(cost, low=0, high=2):
    """With a discount rate of 1 and no events, a state's value is its cost."""
    model = sj.Model()
    model.cost(cost(model.var("x", min=low, max=high)))
    return sj.solve(model, sj.Discounted(rate=1), tol=1e-12).values.tolist()


def run(text, in_function):
    model = sj.Model()
    x, y = model.var("x", max=3), model.var("y", max=3)
    names = {"m": model, "x": x, "y": y, "k": 2, "levels": {1, 2}, "rates": {0: 1.5, 1: y}, "counts": Counter([1])}
    names |= {"step": {x: 1}, "empty": {}, "series": pd.Series([5, 6]), "table": UserDict({1: 2})}
    names |= {"ward": SimpleNamespace(levels={1, 2}, step={x: 1}), "steps": [{x: 1}, {}], "by": {0: {x: 1}}}
    names |= {"wards": {2: {0: 1.5}}, "frame": pd.DataFrame({"rate": [5, 6]}), "make": lambda: {x: 1}}
    names["tally"] = pd.Series([3, 3, 7, 1]).value_counts()
    return eval(f"lambda {', '.join(names)}: {text}")(**names) if in_function else eval(text, names)


@pytest.mark.parametrize("in_function", [False, True])
@pytest.mark.parametrize(
    "text",
    [
        *("x in {1, 2}", "x not in {1, 2}", "5 * (x + y in {1, k})", "x in {1: 'a', 2: 'b'}", "x in [1, 2]"),
        *("x in frozenset({1, 2})", "x in set(range(k))", "x in {n for n in range(3)}", "(x, y) in {(0, 1), (1, 0)}"),
        *("x in levels", "x in rates", "x in ward.levels", "x in levels | {3}", "x in counts.keys()", "x in series"),
        *("x in table", "rates.get(x, 0)", "2 * rates.get(x + 1)", "counts[x]"),
        *("{1: 2}.get(x, 0)", "series.to_dict().get(x, 0)", "dict(enumerate([1, k])).get(x)", "wards[k].get(x, 0)"),
    ],
)
def test_an_expression_cannot_be_looked_up_among_numbers(text, in_function):
    with pytest.raises(sj.ModelError, match=r"\(x == 1\) \| \(x == 2\)"):
        run(text, in_function)


@pytest.mark.parametrize("in_function", [False, True])
@pytest.mark.parametrize(
    "text",
    [
        *("x in step", "y not in step", "x not in empty", "x in {x: 1}", "y not in {x}", "x in set(m.variables)"),
        *("x in ward.step", "x in step.keys()", "x not in empty.keys()", "x in steps[0]", "x not in steps[1]"),
        *("step[x] == 1", "step.get(y, 7) == 7", "{x: 1, y: 2}[y] == 2", "steps[0][x] == 1", "(x, 1) in {(x, 1)}"),
        *("by[0][x] == 1", "by.get(0).get(x) == 1", "x in by[0]", "x in {v for v in m.variables}", "x in {m['x']}"),
        *("make().get(x) == 1", "steps[0].get(x) == 1", "step.get(y, rates.get(0)) == 1.5", "{x: 1}.get(x) == 1"),
        "len({x, y, x}) == len(dict.fromkeys(m.variables)) == 2",
    ],
)
def test_variables_stay_usable_as_keys(text, in_function):
    assert run(text, in_function) is True


@pytest.mark.parametrize("text", ["tally.get(x, 0)", "series.get(x, 0)", "frame['rate'].get(x + 1, 0)", "series[x]"])
def test_pandas_cannot_swallow_the_error(text):
    with pytest.raises(RuntimeError, match="sj.lookup"):
        run(text, False)


def test_pandas_tables_are_read_by_label():
    rates = pd.Series([0, 1, 1, 1, 2, 2]).value_counts()
    assert values(lambda x: sj.lookup(rates, x)) == pytest.approx([1, 3, 2])
    assert values(lambda x: sj.lookup([rates, 2 * rates], 1, x)) == pytest.approx([2, 6, 4])
    frame = pd.DataFrame([[1, 2], [3, 4], [5, 6]], index=[2, 0, 1], columns=[1, 0])
    assert values(lambda x: sj.lookup(frame, x, 0)) == pytest.approx(frame.loc[[0, 1, 2], 0].tolist())


@pytest.mark.parametrize("labels", [[1, 2, 3], [0, 2, 5], [0, 0, 1], list("abc"), [(0, 0), (0, 1), (1, 0)]])
def test_other_labels_are_refused(labels):
    with pytest.raises(sj.ModelError, match="pandas labels.*to_numpy"):
        values(lambda x: sj.lookup(pd.Series([1, 2, 3], index=pd.Index(labels)), x))


@pytest.mark.parametrize(
    "time",
    [np.timedelta64(4, "ns"), np.datetime64(4, "ns"), pd.Timedelta(days=4), datetime.timedelta(4), pd.Timestamp(4)],
)
@pytest.mark.parametrize(
    "use",
    [
        lambda m, x, time: x / time,
        lambda m, x, time: time * x,
        lambda m, x, time: m.cost(time),
        lambda m, x, time: m.param("stay", time),
        lambda m, x, time: m.var("y", max=time),
        lambda m, x, time: sj.lookup([1.0, time], x),
        lambda m, x, time: sj.lookup(np.array([time]), x),
        lambda m, x, time: sj.lookup(pd.Series([time]), x),
        lambda m, x, time: sj.lookup(pd.DataFrame({0: [1.0], 1: [time]}), x, x),
    ],
)
def test_a_time_is_refused_with_how_to_give_it_a_unit(use, time):
    model = sj.Model()
    with pytest.raises(sj.ModelError, match="unit of time"):
        use(model, model.var("x", max=1), time)


def test_a_masked_entry_is_an_error_only_where_it_is_used():
    table = np.ma.masked_equal([1, -999, 3], -999)
    assert values(lambda x: sj.where(x == 1, 7, sj.lookup(table, x))) == pytest.approx([1, 7, 3])
    assert values(lambda x: (x != 1) & sj.lookup(table > 2, x)) == pytest.approx([0, 0, 1])
    for hidden in table, table > 2, list(table), table.astype(object):
        with pytest.raises(sj.ModelError, match="lookup gives"):
            values(lambda x, hidden=hidden: sj.lookup(hidden, x))
    with pytest.raises(sj.ModelError, match="masked"):
        values(lambda x: x * table[1])


@pytest.mark.parametrize(
    "cost",
    [
        lambda x: x * x % 10,
        lambda x: x * x // 3 % 2,
        lambda x: (x * x + 1) - x * x,
        lambda x: x**2 + (1 - x) * (x + 1),
        lambda x: x * x + 1 > x * x,
        lambda x: x * x == 10**18 + 1,
        lambda x: (2**53 + 1) % (x - 10**9 + 2),
        lambda x: sj.lookup([2**53 + 1, 0], x - 10**9) % 2,
    ],
)
def test_integer_arithmetic_that_needs_lost_digits_is_refused(cost):
    with pytest.raises(sj.ModelError, match=r"2\*\*53"):
        values(cost, 10**9, 10**9 + 1)


def test_large_integers_are_accepted_where_rounding_is_harmless():
    for cost in (lambda x: 2**x - 1), (lambda x: 3**x - 2**x), (lambda x: x**12 > 1000):
        assert values(cost, 30, 70) == pytest.approx([float(cost(x)) for x in range(30, 71)], rel=1e-9)
    assert values(lambda x: sj.where(x < 3, 10 ** (6 * x) % 7, 5), 0, 4) == pytest.approx([1, 1, 1, 5, 5])


def test_ordinary_integers_get_no_test():
    model = sj.Model()
    x, endless, other = model.var("x", max=10**6), model.var("endless"), model.var("other")
    graph = Graph()
    expr = (x * x - 3 * x) % 7 + (x**2 > x) + (endless - other) // 2 + (endless < other) + endless**3 - 1
    graph.add(expr)
    assert len(graph) == len({repr(node) for node in walk(expr)})


def test_a_test_of_digits_leaves_automatic_limits_and_sensitivities_alone():
    model = sj.Model()
    x, weight = model.var("x"), model.param("weight", 3)
    model.event("arrive", rate=1, step={x: +1})
    model.event("serve", rate=2, step={x: -1})
    model.cost(weight * (x * (x + 1) // 2) + weight * x**2 - x * x)
    result = sj.solve(model)  # The queue is geometric, with E[x] = 1 and E[x**2] = 3.
    assert result.gain == pytest.approx(3 * 2 + 3 * 3 - 3, rel=1e-5)
    assert result.sensitivity("weight") == pytest.approx(2 + 3, rel=1e-4)


def test_small_results_of_random_integer_arithmetic_are_exact_or_refused():
    rng, exact = random.Random(0), 0

    def term(depth):
        if not depth:
            return rng.choice(["x", "x", "(x + 1)", "(x * x)"])
        return f"({term(depth - 1)} {rng.choice('+-*')} {term(rng.randrange(depth))})"

    for _ in range(100):
        cost, low = eval(f"lambda x: {term(2)} % 1000"), rng.choice([10**3, 10**5, 6 * 10**7, 10**8, 10**9])
        try:
            found = values(cost, low, low + 2)
        except sj.ModelError:
            continue
        exact += 1
        assert found == pytest.approx([cost(x) for x in range(low, low + 3)], abs=1e-6)
    assert 20 < exact < 100
