import datetime

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import sojourn as sj
from clocked import Desk


def arrivals(rate, clock="continuous"):
    m = sj.Model(clock=clock)
    m.var("x", max=0)
    m.event("arrive", rate=rate, cost=1)
    return m


@pytest.mark.parametrize(
    "values",
    [
        (3, 1, 2),
        np.array([3, 1, 2], dtype=np.int8),
        pd.Series([3.0, 1, 2]),
        pd.Series([2, 3, 1], index=[2, 0, 1]),
        pd.Series([3, 1, 2], index=[0, 8, 16]),
        pd.Series([3, 1, 2], index=pd.date_range("2024-01-01", periods=3, freq="h")),
        pd.Series([3, 1, 2], index=["00:00", "08:00", "16:00"]),
        pd.Series([1, 2, 3], index=["10:00", "11:00", "9:00"]),  # As groupby sorts text.
        pd.Series([3, 1, 2], index=["9:30 - 10:00", "10:00 - 10:30", "10:30 - 11:00"]),
        pd.Series([3, 1, 2], index=["11:00 AM", "12:00 PM", "1:00 PM"]),
        pd.Series([2, 3, 1], index=[datetime.time(hour) for hour in (9, 7, 8)]),
        pd.Series([3, 1, 2], index=["2024-01-01 23:00", "2024-01-02 00:00", "2024-01-02 01:00"]),
        pd.Series([3, 1, 2], index=pd.date_range("2024-03-31", periods=3, freq="h", tz="Europe/Paris")),
        pd.Series([3, 1, 2], index=pd.period_range("2024-01-01", periods=3, freq="h")),
        pd.Series([3, 1, 2], index=pd.to_timedelta([0, 30, 60], "min")),
        pd.Series([3, 1, 2], index=pd.cut([1, 9, 17], [0, 8, 16, 24])),
        pd.Series([3, 1, 2], index=pd.MultiIndex.from_product([[0], [0, 8, 16]])),
        pd.Series([3, 1, 2], dtype="Int64"),
    ],
)
def test_arrays_and_series_work_as_lists_do(values):
    run = sj.transient(arrivals(sj.schedule(values, every=0.1)), times=[0.1, 0.2, 0.3, 0.75])
    assert run.total == pytest.approx([0.3, 0.4, 0.6, 1.55])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([],), "empty"),
        (([1, np.nan], 2), "value 1 of the schedule, from time 2, is missing"),
        (([1, np.inf],), "finite"),
        (([[1, 2]],), "flat list"),
        ((3,), "flat list"),
        ((["a"],), "flat list"),
        ((pd.Series(["3", "1,5"]),), "text such as '1,5'.*decimal"),
        ((pd.DataFrame({"calls": [3, 1]}, index=["7:00", "8:00"]),), r"columns, \['calls'\]"),
        (([1], 0), "positive"),
        ((pd.Series([1, 2, 3], index=[0, 1, 3]),), "evenly spaced"),
        ((pd.Series([1, 2, 3], index=[8, 9, 10]),), "begin at 8"),
        ((pd.Series([1, 2, 3], index=["Fri", "Mon", "Sat"]),), "labels"),
        ((pd.Series([1, 2, 3], index=["Fri 08:00", "Mon 08:00", "Sat 08:00"]),), "labels"),
        ((pd.Series([1, 2, 3], index=["07:00", "08:00", "10:00"]),), "after 08:00 comes 10:00"),
        ((pd.Series([1, 2, 3], index=[datetime.time(hour) for hour in (7, 8, 10)]),), "evenly spaced"),
        ((pd.Series([1, 2, 3], index=["07:00", "07:00", "08:00"]),), "after 07:00 comes 07:00"),
        ((pd.Series([1, 2, 3], index=["7:00", "8:00", "Total"]),), "labelled 'Total'"),
        ((pd.Series([1, 2, 3], index=pd.MultiIndex.from_tuples([(0, 0), (0, 1), (1, 1)])),), "labels"),
    ],
)
def test_a_bad_schedule_is_named(arguments, message):
    with pytest.raises(sj.ModelError, match=message):
        sj.schedule(*arguments)


def test_a_bad_use_of_a_schedule_is_named():
    with pytest.raises(sj.ModelError, match=r"at time 2.*'arrive'.*-1"):
        sj.solve(arrivals(sj.schedule([1, 2, -1])))
    with pytest.raises(sj.ModelError, match="one lasts 2 and another 3"):
        sj.solve(arrivals(sj.schedule([1, 2]) + sj.schedule([1, 2, 3])))
    with pytest.raises(sj.ModelError, match="whole number"):
        sj.solve(arrivals(sj.schedule([0.1, 0.2], every=0.5), "steps"))
    m = arrivals(1)
    with pytest.raises(sj.ModelError, match="cannot hold a schedule"):
        m.require(m["x"] <= sj.schedule([1, 2]))
    with pytest.raises(sj.ModelError, match="a schedule has no meaning here"):
        sj.solve(arrivals(0.1, "steps")).mean(sj.schedule([1, 2]))


def test_schedules_may_be_cut_differently():
    m = arrivals(sj.schedule([1, 2, 3], every=0.1) * sj.schedule([1, 10], every=0.15))
    assert sj.solve(m).gain == pytest.approx((0.1 + 0.1 + 1 + 3) / 0.3)
    assert "schedule([1, 2, 3])" in repr(m)


@pytest.mark.parametrize(("clock", "rates"), [("continuous", [0, 50, 0]), ("steps", [0, 1, 0])])
def test_the_simulator_follows_a_schedule_exactly(clock, rates):
    m = arrivals(sj.schedule(rates, every=2), clock)
    assert sj.simulate(m, {}, time=4, warmup=4).rate("arrive").value == 0
    busy = sj.simulate(m, {}, time=2, warmup=8, replications=400).rate("arrive")
    assert abs(busy.value - rates[1]) <= 4 * busy.standard_error
    run = sj.simulate(m, {}, record=[sj.schedule([1, 0, 5], every=2)])
    assert run.mean(sj.schedule([1, 0, 5], every=2)).samples == pytest.approx(2)


def test_pictures_show_the_policy_and_the_band():
    m = Desk().model()
    result = sj.solve(m, tol=1e-3)
    ax = result.policy.plot("time", "x", decision="arrive")
    colours = dict(zip((text.get_text() for text in ax.get_legend().get_texts()), ax.collections, strict=True))
    for time in 0.3, 1.4, 2.6:
        for x in range(9):
            region = colours[result.policy.at(time=time)(x=x)["arrive"]]
            assert any(path.contains_point((time, x)) for path in region.get_paths())
    run = sj.transient(m, result.policy, times=np.linspace(0, 3, 7))
    ax = run.plot(m["x"])
    assert ax.lines[0].get_ydata() == pytest.approx(run.mean(m["x"]))
    assert ax.collections[1].get_paths()[0].vertices[:, 1].max() == run.quantile(m["x"], 0.95).max()
    assert result.policy.at(time=1).plot().get_xlabel() == result.plot_values().get_xlabel() == "x"
    plt.close("all")
