"""The emergency paper's exact parts, the waiting room and the physician, and its reproduction."""

import functools
import itertools
import math
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sojourn as sj
from papers import reference, reproduced
from sojourn._cli import main
from sojourn.models import emergency
from sojourn.models.emergency import Parameters, WaitingRoom, formulas
from sojourn.models.emergency._propositions import event_tails
from sojourn.models.emergency._tables import solve_case, waiting_room

CLASSES = ("US", "UC", "NS", "NC")
NO_ERRORS = {"urgent_error": 0, "nonurgent_error": 0, "simple_error": 0, "complex_error": 0}
COUNTEREXAMPLE = Parameters(visit_rates=1, exit_chances=(1, 0.5, 1, 1), risks=(0, 3, 2, 0), test_rate=0.5)


def four(low, high):
    return st.tuples(*[st.floats(low, high)] * 4)


@st.composite
def rooms(draw, most_error=1.0):
    rates, times = np.array(draw(four(0.05, 1))), draw(four(0.2, 5))
    return WaitingRoom(
        arrival_rates=rates * draw(st.floats(0.1, 0.9)) / (rates @ times),
        service_times=times,
        scvs=draw(four(0, 3)),
        risks=draw(four(0.1, 10)),
        **dict(zip(NO_ERRORS, draw(four(0.01 * most_error, 0.99 * most_error)), strict=True)),
    )


def papers_room(complex_share=0.5, gap=2.0, load=0.8, risks=(5, 5, 1, 1), **errors):
    """Risk depends on urgency and time on complexity. The mean time is 2."""
    shares = np.kron([0.5, 0.5], [1 - complex_share, complex_share])
    times = 2 + gap * (np.array([0, 1, 0, 1]) - complex_share)
    return WaitingRoom(arrival_rates=shares * load / 2, service_times=times, risks=risks, **NO_ERRORS | errors)


def urgency_orders(room):
    return formulas.event_rate(room, ("U", "N")), formulas.event_rate(room, ("N", "U"))


def test_the_closed_forms_agree_with_a_simulation_of_ten_million_patients():
    cases = reference("emergency_phase1").dropna().to_dict("records")
    assert len(cases) == 2
    for case in cases:
        for column, order in (("sim_R_best", None), ("sim_R_U_first", ("U", "N"))):
            assert abs(formulas.event_rate(waiting_room(case), order) - case[column]) < 2 * case[f"{column}_se"]


@given(rooms(), st.permutations(CLASSES))
def test_every_order_conserves_the_waiting_work(room, order):
    labels, waits = formulas.labels(room), formulas.waits(room, order)
    loads = np.multiply(room.arrival_rates, room.service_times)
    residual = (loads * room.service_times) @ np.add(room.scvs, 1) / 2
    work = sum(labels[name].arrival_rate * labels[name].service_time * waits[name] for name in CLASSES)
    assert work == pytest.approx(loads.sum() * residual / (1 - loads.sum()), rel=1e-10)


@given(rooms())
def test_proposition_1_the_errors_reverse_the_order_by_urgency_once_they_add_up_to_1(room):
    work, risk = (np.multiply(room.arrival_rates, each) for each in (room.service_times, room.risks))
    lead = risk[:2].sum() / work[:2].sum() - risk[2:].sum() / work[2:].sum()
    urgent_first, urgent_last = urgency_orders(room)
    assert (urgent_last - urgent_first) * lead * (1 - room.urgent_error - room.nonurgent_error) >= -1e-10


@given(rooms())
def test_proposition_2_no_order_beats_the_index_order(room):
    rates = [formulas.event_rate(room, order) for order in itertools.permutations(CLASSES)]
    assert formulas.event_rate(room, formulas.best_order(room)) == pytest.approx(min(rates), rel=1e-10)
    assert min(rates) <= min(*urgency_orders(room), formulas.event_rate_fcfs(room)) * (1 + 1e-10)


@pytest.mark.parametrize(
    ("name", "values"),
    [("load", (0.2, 0.5, 0.8, 0.95)), ("gap", (0, 1, 2, 3)), ("simple_error", (0.9, 0.5, 0.2, 0))],
)
def test_proposition_3_the_benefit_grows_with_load_gap_and_accuracy(name, values):
    assert np.diff([formulas.benefit(papers_room(**{name: value})) for value in values]).min() > 0


def test_proposition_3_fails_in_three_ways():
    assert formulas.benefit(papers_room(complex_share=0.4)) > formulas.benefit(papers_room(complex_share=0.5))
    riskier = functools.partial(papers_room, risks=(5, 10, 1, 2))
    assert formulas.benefit(riskier(gap=1)) < formulas.benefit(riskier(gap=0))
    useless, reversed_ = (papers_room(simple_error=error, complex_error=error) for error in (0.5, 1))
    assert formulas.benefit(useless) == pytest.approx(0, abs=1e-12)
    assert formulas.benefit(reversed_) == pytest.approx(formulas.benefit(papers_room()))


@given(st.floats(0.1, 1.9), four(0.1, 10), st.floats(0, 3))
def test_proposition_4_gives_the_gap_between_balanced_streams(load, risks, scv):
    room = WaitingRoom(arrival_rates=load / 4, service_times=1, scvs=scv, risks=risks, **NO_ERRORS)
    gap = load**2 * (1 + scv) * (risks[2] - risks[1]) * (load / 4) / (8 * (1 - load / 4) * (1 - load / 2))
    by_complexity, by_urgency = (formulas.event_rate_streaming(room, by) for by in ("complexity", "urgency"))
    assert by_complexity - by_urgency == pytest.approx(gap, abs=1e-9)


def test_a_label_that_nobody_gets_is_left_out():
    room = WaitingRoom(arrival_rates={"NC": 0, "NS": 0.5, "UC": 0, "US": 0}, risks=1, **NO_ERRORS)
    assert formulas.best_order(room) == ("NS",)
    assert formulas.waits(room, CLASSES) == {"NS": pytest.approx(1)}
    assert formulas.event_rate_streaming(room, "urgency") == formulas.event_rate_fcfs(room) == pytest.approx(0.5)


@pytest.mark.parametrize("load", [1, 1.5])
def test_an_overloaded_waiting_room_is_refused_by_name(load):
    room = papers_room(load=load, urgent_error=0.1, simple_error=0.17)
    for formula in (formulas.waits, formulas.best_order, formulas.event_rate_fcfs, formulas.benefit):
        with pytest.raises(sj.Unstable, match="arrival_rates"):
            formula(room)
    assert formulas.event_rate_streaming(room, "urgency") < math.inf
    with pytest.raises(sj.Unstable, match="arrival_rates"):
        formulas.event_rate_streaming(papers_room(load=2 * load), "urgency")


@pytest.mark.parametrize("order", ["US", ("U",), ("U", "S"), ("US", "US", "UC", "N"), ("U", "X"), 3])
def test_a_wrong_order_is_refused(order):
    with pytest.raises(sj.ModelError, match="order"):
        formulas.waits(WaitingRoom(), order)


def test_the_network_under_any_order_gives_the_closed_form():
    room = WaitingRoom(arrival_rates=(0.1, 0, 0, 0.05), scvs=(0.5, 1, 1, 2), **NO_ERRORS)
    for order in (("US", "NC"), ("NC", "US")):
        found = sj.evaluate(emergency.network(room), {"servers": sj.priority(*order)}).gain
        assert found == pytest.approx(formulas.event_rate(room, order), rel=1e-5)


@pytest.mark.parametrize("servers", [1, 3])
def test_balanced_streams_of_several_servers_follow_cobham_s_formula(servers):
    room = WaitingRoom(arrival_rates=0.25 * servers, service_times=1, risks=(5, 4, 2, 1), **NO_ERRORS)
    first = sj.formulas.erlang_c(0.5 * servers, 1, servers) / servers / (1 - 0.25)
    expected = 0.25 * servers * first * (5 + 4 + (2 + 1) / (1 - 0.5))
    assert emergency.evaluate_streaming(room, "complexity", servers=servers) == pytest.approx(expected, rel=1e-5)
    with pytest.raises(sj.Unstable, match="arrival_rates"):
        emergency.evaluate_streaming(replace(room, service_times=2), "urgency", servers=servers)


def test_the_distribution_of_adverse_events_has_the_mean_of_the_waits():
    risk, time = dict(zip(CLASSES, (0.04, 0.03, 0.02, 0.01), strict=True)), dict.fromkeys(CLASSES, 0.5)
    mean = event_tails(risk, time, CLASSES[::-1], 0)[:, -1].sum()
    assert mean == pytest.approx(0.5 * (0.02 + 2 * 0.03 + 3 * 0.04), rel=1e-6)


def test_each_label_s_tests_take_their_own_time():
    p = Parameters(clearing=True, visit_rates=2, exit_chances=0.5, risks=1, test_rate=(1, 2, 4, 8))
    for place, rate in enumerate(p.test_rate):
        alone = emergency.model(replace(p, available=np.eye(4, dtype=int)[place]))
        assert sj.solve(alone, sj.Total()).value() == pytest.approx(1 + 1 / rate)
    assert Parameters(test_rate=2).test_rate == 2


def test_the_command_refuses_only_a_solve_that_would_take_minutes(capsys):
    assert main(["solve", "emergency", "--set", "capacity=none"]) == 2
    assert "Set capacity=" in capsys.readouterr().err
    assert main(["solve", "emergency", "--set", "capacity=none", "arrival_rates=[0,0.2,0,0]"]) == 0


def best_and_index(parameters):
    m, goal = emergency.model(parameters), emergency.objective(parameters)
    return sj.solve(m, goal, tol=1e-9), sj.evaluate(m, emergency.heuristics(parameters)["index"], goal, tol=1e-9)


def test_theorem_2_is_false_for_two_patients():
    best, index = best_and_index(replace(COUNTEREXAMPLE, clearing=True, available=(0, 1, 1, 0)))
    assert (best.policy(), best.value()) == ({"physician": "UC"}, pytest.approx(16.4))
    assert (index.policy(), index.value()) == ({"physician": "NS"}, pytest.approx(2 + 3 * (1 + 4)))


@pytest.mark.parametrize("capacity", [25, None])
def test_theorem_1_is_false_with_arrivals(capacity):
    best, index = best_and_index(replace(COUNTEREXAMPLE, arrival_rates=(0, 0.1, 0.15, 0), capacity=capacity))
    assert (best.gain, index.gain) == pytest.approx((1.966402282, 1.9961648625), rel=1e-8)


@pytest.mark.parametrize("case", reference("emergency_phase2").to_dict("records"), ids=lambda case: case["case"])
def test_the_physician_matches_the_reference(case):
    row = solve_case(**case)
    for column in ("states", "optimal", "optimal_nonidling", "index_rule"):
        assert row[column] == pytest.approx(case[column], rel=1e-9)
    if case["model"] == "clearing":
        assert (row["first_optimal"], row["first_index"]) == (case["first_optimal"], case["first_index"])


@given(four(0.5, 5), four(0.2, 1), four(0.1, 5), st.floats(0.2, 5))
def test_in_clearing_idling_never_pays_and_the_optimum_lies_between_no_waiting_and_the_index_rule(mu, p, theta, eta):
    parameters = Parameters(visit_rates=mu, exit_chances=p, risks=theta, test_rate=eta, clearing=True)
    best, index = best_and_index(parameters)
    alone = sum(risk * (1 / rate + (1 - leave) / eta) / leave for rate, leave, risk in zip(mu, p, theta, strict=True))
    assert alone < best.value() <= index.value() * (1 + 1e-8)
    assert sj.solve(emergency.model(replace(parameters, idling=False)), sj.Total()).value() == pytest.approx(
        best.value(), rel=2e-6
    )


def test_without_tests_the_index_rule_is_the_optimal_c_mu_rule():
    p = Parameters(exit_chances=1, arrival_rates=0.15, capacity=16)
    order = [CLASSES.index(label) for label in formulas.index_order(p)]
    queue = sj.formulas.priority([0.15] * 4, np.take(p.visit_rates, order), preemptive=True)
    expected = np.take(p.risks, order) @ [each.in_system for each in queue]
    assert [result.gain for result in best_and_index(p)] == pytest.approx([expected] * 2, rel=1e-8)


def test_patients_may_start_in_tests_with_a_label_that_never_returns_to_them():
    parameters = replace(COUNTEREXAMPLE, clearing=True, available=0, in_tests=(0, 0, 1, 0))
    best = best_and_index(parameters)[0]
    assert best.value() == pytest.approx(2 * (2 + 1))
    assert emergency.plot(best).get_xlabel() == "available_NS"


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"arrival_rates": 0.6}, "arrival_rates"),
        ({"test_servers": 1, "test_rate": 0.3}, "test_servers"),
        ({"available": 3}, "capacity"),
        ({"exit_chances": (1, 0, 1, 1)}, r"exit_chances\[1\]"),
        ({"exit_chances": 1.1}, "exit_chances"),
        ({"risks": (1, 2, 3)}, "risks"),
        ({"risks": {"US": 1}}, "risks"),
        ({"visit_rates": "[1, 2, fast, 4]"}, r"visit_rates\[2\]"),
        ({"in_tests": 0.5}, "in_tests"),
    ],
)
def test_an_impossible_physician_is_refused_by_name(changes, named):
    with pytest.raises(sj.ModelError, match=named):
        emergency.model(Parameters(**changes))


@pytest.mark.parametrize("name", ["arrival_rates", "service_times", "scvs", "risks", *NO_ERRORS])
@pytest.mark.parametrize("value", [-1, math.nan, math.inf, "many", None])
def test_a_wrong_waiting_room_is_refused_by_name(name, value):
    with pytest.raises(sj.ModelError, match=name):
        WaitingRoom(**{name: value})


@pytest.mark.timeout(1800)
def test_reproduction(tmp_path, quick):
    counts, printed = reproduced(emergency, tmp_path, quick=quick)
    exact = [(1, 1), (36, 36), (23, 23), (1, 1), (5, 13)] if quick else [(3, 3), (66, 66), (23, 23), (6, 6), (7, 19)]
    assert ([total for _, total in counts[:6]], counts[6:]) == ([12, 4, 12, 4, 12, 12], exact)
    low, high = re.search(
        r"proven to lie between (\S+) and (\S+),", (tmp_path / "report.html").read_text("utf-8")
    ).groups()
    assert [float(low), float(high)] == pytest.approx([1.966402282] * 2, rel=2e-6)
    splits, designs = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("splits", "figure8"))
    best = splits.query("department == 'default' and design == 'urgency streaming'").nsmallest(1, "stay_minutes")
    used = designs.query("department == 'default'").set_index("x")
    assert used.at["urgency streaming", "settings"] == "beds0={} doctors0={}".format(*best.iloc[0, 2:4])
    gain = 100 * (1 - used.at["complexity streaming", "los_after"] / used.at["urgency streaming", "los_after"])
    assert printed.query("scenario == 'streams_best_for_los'")["computed_gain_pct"].iloc[1] == pytest.approx(gain)
    assert printed.query("scenario == 'base'")["published_gain_pct"].tolist() == [9.4, 7.6]
    if not quick:
        assert printed.query("scenario == 'base'")["computed_gain_pct"].tolist() == pytest.approx([3.4, 2.9], abs=0.3)
        assert printed["fitted_computed_gain_pct"][:2].tolist() == pytest.approx([9.0, 6.8], abs=0.4)

    def files(name, reference_name=None):
        return pd.read_csv(tmp_path / f"{name}.csv"), reference(f"emergency_{reference_name or name}")

    found, expected = files("phase1")
    expected = expected.loc[:, ~expected.columns.str.startswith("sim_")]
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, rtol=1e-9, atol=1e-12)
    found, expected = files("figure9", "streaming")
    found = found[found["theta_U"].isin(expected["theta_U"])].reset_index(drop=True)
    pd.testing.assert_frame_equal(found, expected, rtol=1e-9, atol=1e-12)
    found, expected = files("phase2")
    expected = expected[expected["case"].isin(found["case"])].reset_index(drop=True)
    pd.testing.assert_series_equal(found.pop("gap_pct"), expected.pop("gap_pct"), rtol=0, atol=1e-6)
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, rtol=1e-9, atol=0)

    found, expected = files("simulation")
    assert list(found) == list(expected)
    labels = ["scenario", "settings"] if quick else ["scenario", "settings", "replications"]
    pd.testing.assert_frame_equal(found[labels], expected[labels])
    for measure, what in itertools.product(("roae", "los"), ("before", "after", "gain_pct")):
        column, error = f"{measure}_{what}", f"{measure}_{what.removesuffix('_pct')}_se"
        # The few replications of a quick run say little of their own spread, so the reference's is scaled up.
        ours = expected[error] * np.sqrt(expected["replications"] / found["replications"]) if quick else found[error]
        within = (found[column] - expected[column]).abs() <= 4 * np.hypot(ours, expected[error])
        assert found["scenario"][~within].tolist() == [], column
