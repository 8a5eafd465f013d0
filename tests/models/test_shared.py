"""What the published models share: the time limit, advice and the layout of a report."""

import signal
import time

import pandas as pd
import pytest
from matplotlib.figure import Figure

import sojourn as sj
from sojourn.models import triage
from sojourn.models._shared import deadline
from sojourn.models._shared.advice import Advice, Evidence
from sojourn.models._shared.deadline import OutOfTime, check_time, in_time, seconds_left, time_limit
from sojourn.models._shared.report import Report


def test_an_inner_limit_cannot_extend_an_outer_one():
    with time_limit(50), time_limit(500):
        assert seconds_left() <= 50
    assert seconds_left() is None
    with pytest.raises(OutOfTime), time_limit(0), time_limit(None):
        check_time()
    with pytest.raises(sj.ModelError, match="max_seconds"), time_limit(-1):
        pass


def test_an_unfinished_solve_is_never_returned():
    m = triage.model(triage.Parameters(capacity=60, arrival_rate=0.95))
    with pytest.raises(OutOfTime), time_limit(0.01):
        in_time(sj.solve, m, method="value-iteration")


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs alarm signals")
def test_work_that_ignores_the_limit_is_interrupted(monkeypatch):
    monkeypatch.setattr(deadline, "_GRACE", 0.01)
    handler = signal.getsignal(signal.SIGALRM)
    with pytest.raises(OutOfTime), time_limit(0.01):
        time.sleep(20)
    assert signal.getsignal(signal.SIGALRM) is handler


def test_advice_prints_its_answer_table_and_notes():
    advice = Advice("Do <b>.", Evidence([{"policy": "a", "cost": 1 / 3}, {"policy": "long", "gap": None}], ["Why."]))
    assert str(advice).splitlines() == [
        "Do <b>.",
        "",
        "policy  cost      gap",
        "a       0.333333",
        "long",
        "",
        "- Why.",
    ]
    assert "Do &lt;b&gt;." in advice._repr_html_()


@pytest.mark.parametrize(("held", "verdict"), [(2, "Confirmed."), (1, "Confirmed in part."), (0, "Not confirmed.")])
def test_a_report_has_one_order_whatever_that_of_the_calls(tmp_path, held, verdict):
    report = Report(tmp_path, "Title", "a paper", quick=False)
    report.beyond("(further)")
    report.section("(tables)")
    report.table("(table)", pd.DataFrame({"k": [1]}))
    for number in (10, 2):
        report.figure(f"figure{number}.png", Figure((0.1, 0.1)), f"(figure {number})")
    report.count("(count)", [True, False])
    report.opening("(question)", "(result)", [(held > 0, "A."), (held > 1, "B.")])
    agreement = report.finish()
    assert (agreement, agreement.verdict) == ({"(count)": (1, 2)}, f"{verdict} A. B.")
    page = (tmp_path / "report.html").read_text()
    parts = ["(question)", "(result)", verdict, "(figure 2)", "(figure 10)", "(count)", "(table)", "(further)"]
    assert sorted(parts, key=page.index) == parts
