"""The referral model against independently computed costs and limits, and against the paper's propositions."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import referral_by_hand
import sojourn as sj
from papers import reference, reproduced
from sojourn._cli import main
from sojourn.models import referral
from sojourn.models.referral import Parameters, formulas
from sojourn.models.referral._cases import parameters_of, solve_case

ROWS = reference("referral_cases").set_index("case")
SOME_ROWS = ["k1_setA_IA", "k1_dump_SA", "k1_edge_IA", "k1_never_SA", "k1_open_asym_IA", "k2_spiky_SA"]
LOPSIDED = Parameters(prior=0.3, false_negative_cost=3, lower_shapes=(1, 2, 3, 1), upper_shapes=(2, 6, 7, 1.5))
ALONE = Parameters(agents=1, upper_service_rate=0.4)


def solve(parameters):
    return sj.solve(referral.model(parameters), referral.objective(parameters), tol=1e-10)


def limit_table(parameters):
    return referral.limit_table(parameters, solve(parameters))


def assert_matches_reference(found):
    for column, expected in ROWS.loc[found.index, found.columns.drop("scenario", errors="ignore")].items():
        is_cost = column.startswith(("cost_", "TC_"))
        tolerance = {"rtol": 1e-6, "atol": 0} if is_cost else {"rtol": 0, "atol": 1e-6}
        np.testing.assert_allclose(found[column], expected, err_msg=column, **tolerance)


@pytest.mark.parametrize("case", SOME_ROWS)  # With --whole-papers, test_reproduction checks all 30.
def test_reference_rows(case):
    assert_matches_reference(pd.DataFrame(solve_case(case), index=[case]))


@pytest.mark.parametrize("shared", [False, True])
def test_counting_the_agents_by_queue_length_loses_nothing(shared):
    p = replace(LOPSIDED, agents=3, lower_room=2, upper_room=2, lower_service_rate=1.3, upper_balking_cost=0.4)
    p = replace(p, shared=shared, upper_holding_cost=0.03)
    assert solve(p).gain == pytest.approx(referral_by_hand.optimal_cost(p), rel=3e-6)


def test_ten_agents_are_33033_states():
    p = Parameters(agents=10, upper_room=10, upper_service_rate=3, bins=256)
    m = referral.model(p)
    best = sj.solve(m, tol=1e-5)
    assert best.converged
    assert best.stats.states == math.comb(15, 5) * 11 == 33_033
    lower = sj.formulas.mmck(0.7, 1, 1, 5)
    assert best.mean(sum(m[f"queue_{rank}"] for rank in range(1, 11))) == pytest.approx(10 * lower.in_system)
    # Ten experts would err less. Ten teams, each with a tenth of the expert, would wait longer.
    without_waiting = formulas.lower_cost(p) + 10 * lower.throughput * formulas.lone_agent(p.upper_shapes)[1]
    assert without_waiting < best.gain < 10 * solve(replace(p, agents=1, upper_service_rate=0.3)).gain


def test_the_heuristics_are_policies_of_the_model():
    row = ROWS.loc["k2_sym_IA"]
    assert parameters_of(row) == Parameters()
    m = referral.model(Parameters())
    costs = {name: sj.evaluate(m, rule, tol=1e-9).gain for name, rule in referral.heuristics(Parameters()).items()}
    assert costs == pytest.approx({name: row[f"cost_{name}"] for name in ("NO", "RO", "GR", "SW")}, rel=1e-6)


def test_a_given_level_is_used():
    p = replace(ALONE, green_level=0, switching_level=6)
    m = referral.model(p)
    costs = {name: sj.evaluate(m, rule, tol=1e-9).gain for name, rule in referral.heuristics(p).items()}
    never = formulas.lower_cost(p) + sj.formulas.mmck(0.7, 1, 1, 5).throughput * stats.beta.sf(0.5, 2, 3)
    assert (costs["GR"], costs["SW"]) == pytest.approx((never, costs["NO"]))
    assert referral.rebalancing(p).levels == {"GR": 0, "SW": 6}


def test_unlimited_queues_need_no_truncation():
    row = ROWS.loc["k1_open_sym_IA"]
    p = replace(parameters_of(row), lower_limit=None, upper_limit=None)
    m = referral.model(p)
    assert sj.solve(m).gain == pytest.approx(row["cost_opt"], rel=2e-6)
    assert sj.evaluate(m, referral.heuristics(p)["SW"]).gain == pytest.approx(row["cost_SW"], rel=2e-6)
    pairs = [(row[f"lo_{name}"], row[f"hi_{name}"]) for name in ("norm", "max")]
    assert formulas.cost_of_limits(p, *pairs, level=2) == pytest.approx(row["cost_SW"], rel=1e-8)
    assert formulas.cost_of_limits(replace(p, arrival_rate=0.9), (0, 1)) == math.inf


def test_the_engines_own_limits_agree_with_those_from_the_values():
    best = solve(p := replace(LOPSIDED, shared=True))
    state = {"queue_1": 4, "queue_2": 3, "upper": 2}
    for agent, queues in ((1, [4, 3]), (2, [3, 4])):
        low, high = referral.limits(p, best, queues, upper=2)
        seen = (low - 1e-3, low + 1e-3, high - 1e-3, high + 1e-3)
        actions = [best.policy(**state, assessment=x)[f"agent {agent}"] for x in seen]
        assert actions == ["answer 0", "refer", "refer", "answer 1"]
        row = referral.limit_table(p, best).set_index([*state, "agent"]).loc[(*state.values(), agent)]
        assert tuple(row) == pytest.approx((low, high))


@pytest.mark.parametrize("changes", [{}, {"upper_holding_cost": 1}, {"upper_balking_cost": 0}, {"prior": 0.999999}])
def test_the_plot_shows_the_limits(changes):
    from matplotlib.figure import Figure

    best = solve(p := replace(ALONE, **changes))
    zero, _, one = referral.plot(best, Figure().subplots()).containers
    drawn = [(left.get_width(), right.get_x()) for left, right in zip(zero, one, strict=True)]
    np.testing.assert_allclose(drawn, [referral.limits(p, best, upper=upper) for upper in range(6)], atol=0.02)


def test_assessments_from_a_mean_and_a_variance():
    assert stats.beta(*formulas.beta_shapes(0.3, 0.02)).stats() == pytest.approx((0.3, 0.02))
    by_moments = replace(ALONE, lower_moments=(1 / 3, 1 / 18, 3 / 4, 3 / 80))
    assert solve(by_moments).gain == pytest.approx(solve(replace(ALONE, lower_shapes=(1, 2, 3, 1))).gain)


def test_proposition_1_the_upper_agent_needs_one_threshold():
    p = replace(LOPSIDED, shared=True)
    for assessment in (0.1, 0.5, 0.9):
        belief = formulas.posterior(p, assessment)
        odds = p.prior / (1 - p.prior) * stats.beta.pdf(assessment, 3, 1) / stats.beta.pdf(assessment, 1, 2)
        assert belief == pytest.approx(odds / (1 + odds))
        if_0, if_1 = referral_by_hand.cells(p.upper_shapes, 20_000) * [[1 - belief], [3 * belief]]
        assert formulas.upper_error(p, assessment) == pytest.approx(np.minimum(if_0, if_1).sum(), rel=1e-6)
        assert formulas.upper_threshold(p, assessment) == pytest.approx((if_1 < if_0).mean(), abs=1e-4)


@pytest.mark.parametrize("shared", [False, True])
def test_proposition_2_the_value_is_concave_in_the_belief_of_a_referred_case(shared):
    """The paper's state holds the beliefs of the cases upstairs, whose errors are paid as they leave."""
    p = replace(LOPSIDED, agents=1, upper_room=2, shared=shared, bins=6)
    parts = [(0.7, stats.beta(1, 2)), (0.3, stats.beta(3, 1))]

    def quantile(level):
        return optimize.brentq(lambda x: sum(share * part.cdf(x) for share, part in parts) - level, 0, 1, xtol=1e-14)

    edges = np.array([0, *map(quantile, np.arange(1, 6) / 6), 1])
    means = 6 * np.diff(0.7 / 3 * stats.beta.cdf(edges, 2, 2) + 0.3 * 3 / 4 * stats.beta.cdf(edges, 4, 1))
    beliefs, errors = (np.array([f(p, x) for x in means]) for f in (formulas.posterior, formulas.upper_error))

    m = sj.Model()
    queue, first, second = m.var("queue", max=5), m.var("first", max=6), m.var("second", max=6)  # 0 is no case.
    m.require((first > 0) | (second == 0))
    m.cost(0.01 * (queue + (first > 0) + (second > 0)) + 0.7 * (queue == 5))
    m.event("arrive", rate=0.7, step={queue: +1})
    m.event("leave", rate=0.6, to={first: second, second: 0}, cost=sj.lookup([0, *errors], first))
    for number, belief in enumerate(beliefs, start=1):
        finish = m.event(f"finish {number}", rate=1 / 6, step={queue: -1})
        finish.choice("answer", cost=min(3 * belief, 1 - belief))
        finish.choice("refer", when=first == 0, to={first: number})
        finish.choice("queue", when=(first > 0) & (second == 0), to={second: number})
    full, reduced = sj.solve(m, tol=1e-10), solve(p)
    assert full.gain == pytest.approx(reduced.gain, rel=1e-7)
    values = np.array([full.value(queue=2, first=3, second=number) - full.value() for number in range(1, 7)])
    assert values == pytest.approx(reduced.value(queue_1=2, upper=2) - reduced.value() + errors[2] + errors, rel=1e-6)
    bends = np.diff(np.diff(values) / np.diff(beliefs))
    assert (bends < -1e-4).all() if shared else (abs(bends) < 1e-5).all()


def random_parameters(seed):
    """Balking costs more than a guess, as Propositions 4 to 7 need."""
    rng = np.random.default_rng(seed)

    def shapes(lead):
        alpha, beta = rng.uniform(1, 3, 2)
        return alpha, beta + rng.uniform(*lead), alpha + rng.uniform(*lead), beta

    c0, c1 = rng.uniform(0.5, 3, 2)
    return Parameters(
        agents=rng.integers(1, 4),
        arrival_rate=rng.uniform(0.4, 0.95),
        upper_service_rate=rng.uniform(0.3, 1.2),
        lower_room=rng.integers(2, 6),
        upper_room=rng.integers(2, 8),
        upper_holding_cost=rng.uniform(0.002, 0.02),
        upper_balking_cost=2 * c0 * c1 / (c0 + c1),
        prior=rng.uniform(0.3, 0.7),
        false_positive_cost=c0,
        false_negative_cost=c1,
        lower_shapes=shapes((0.5, 2)),
        upper_shapes=shapes((4, 8)),
        shared=seed % 2,
        bins=4096,
    )


@pytest.fixture(scope="module")
def random_cases(request):
    cases = map(random_parameters, range(100 if request.config.getoption("--whole-papers") else 6))
    return [(p, limit_table(p)) for p in cases]


def changes(p, table, name, factor):
    """Return how the two limits move in every state, and the upper threshold, as a parameter grows."""
    grown = replace(p, **{name: factor * getattr(p, name)})
    moved = limit_table(grown) - table
    return moved["low"], moved["high"], formulas.upper_threshold(grown, 0.5) - formulas.upper_threshold(p, 0.5)


def never_rises(moves):
    return np.min(moves) < -1e-5 and np.max(moves) < 1e-7


def test_proposition_3_the_referrals_are_one_band_around_the_point_of_indifference(random_cases):
    for p, table in random_cases:
        assert table["low"].between(0, formulas.indifference(p)).all()
        assert table["high"].between(formulas.indifference(p), 1).all()
        switches = solve(p).policy.thresholds("agent 1", along="assessment")
        steps = set(zip(switches["before"], switches["after"], strict=True))
        assert steps
        assert steps <= {("answer 0", "refer"), ("refer", "answer 1"), ("answer 0", "answer 1")}


def test_proposition_4_a_dearer_error_is_risked_less_often(random_cases):
    for p, table in random_cases:
        low, _, threshold = changes(p, table, "false_negative_cost", 1.1)
        assert never_rises(low), p
        assert threshold < 0
        _, high, threshold = changes(p, table, "false_positive_cost", 1.1)
        assert never_rises(-high), p
        assert threshold > 0


def test_proposition_4_the_band_closes_for_cheap_errors_but_need_not_fill_the_scale_for_dear_ones():
    def widths(cost):
        p = replace(ALONE, arrival_rate=0.5, false_positive_cost=cost, false_negative_cost=cost)
        table = limit_table(replace(p, upper_balking_cost=cost))
        return table["high"] - table["low"]

    assert widths(1e-3).max() == 0
    assert 0.85 < widths(1e4).max() < 0.92
    assert widths(1e7).max() == pytest.approx(widths(1e4).max(), abs=1e-4)


def test_proposition_5_all_limits_fall_with_the_share_of_type_1(random_cases):
    for p, table in random_cases:
        assert all(map(never_rises, changes(p, table, "prior", 1.06))), p


def test_proposition_6_corrected_the_band_narrows_with_every_queue(random_cases):
    for p, table in random_cases:
        bands = {}
        for *queues, upper, agent, low, high in table.itertuples(index=False):
            own = queues.pop(agent - 1)
            bands[(own, *queues, upper)] = np.array([-low, high])
        for axis in range(p.agents + 1):
            pairs = [(state, (*state[:axis], state[axis] + 1, *state[axis + 1 :])) for state in bands]
            assert never_rises([bands[longer] - bands[state] for state, longer in pairs if longer in bands]), p


def test_proposition_7_corrected_the_band_narrows_with_the_arrival_rate(random_cases):
    for p, table in random_cases:
        low, high, _ = changes(p, table, "arrival_rate", 1.07)
        assert never_rises([-low, high]), p


def test_cheap_balking_can_widen_the_band_as_the_upper_queue_fills():
    best = solve(p := parameters_of(ROWS.loc["k1_dump_IA"]))
    assert referral.limits(p, best, [4], upper=2)[0] > referral.limits(p, best, [4], upper=3)[0] == pytest.approx(0.25)


@pytest.mark.parametrize(
    ("wrong", "named"),
    [
        ({"lower_shapes": (3, 2, 2, 3)}, "lower_shapes break the rationality condition"),
        ({"lower_shapes": [(2, 3, 3, 2), (3, 2, 2, 3)]}, r"lower_shapes\[1\] break"),
        ({"lower_shapes": [(2, 3, 3, 2)] * 3}, "agents=2"),
        ({"lower_shapes": []}, "lower_shapes"),
        ({"loads": (0.9, 0.5)}, "loads"),
        ({"upper_shapes": (2, 2, 8, 3)}, "upper_shapes break"),
        ({"lower_shapes": (2, 3, 3)}, "lower_shapes"),
        ({"lower_shapes": (0, 3, 3, 2)}, r"lower_shapes\[0\]"),
        ({"lower_shapes": (2, 0.1, 3, 0.05)}, "lower_shapes"),
        ({"upper_moments": (0.7, 0.02, 0.3, 0.02)}, "upper_moments break"),
        ({"lower_moments": (0.3, 0.3, 0.7, 0.02)}, "lower_moments"),
        ({"lower_moments": (0.3, 0.02, 1.2, 0.02)}, "lower_moments"),
        ({"lower_moments": (0.3, 0.02, 0.7, 0.02), "lower_shapes": (1, 2, 3, 1)}, "not both"),
        ({"prior": 1.2}, "prior"),
        ({"prior": -0.1}, "prior"),
        ({"prior": math.nan}, "prior"),
        ({"presumed_band": (0.2, 1.5)}, "presumed_band"),
        ({"presumed_band": (0.6, 0.4)}, "presumed_band"),
        ({"agents": 0}, "agents"),
        ({"upper_room": 2.5}, "upper_room"),
        ({"upper_limit": 9}, "upper_limit"),
        ({"upper_room": None, "upper_holding_cost": 0}, "upper_holding_cost"),
        ({"lower_room": None, "arrival_rate": 1}, "arrival_rate"),
    ],
)
def test_impossible_inputs_are_refused(wrong, named):
    with pytest.raises(sj.ModelError, match=named):
        referral.model(Parameters(**wrong))


def test_limits_are_refused_for_what_is_no_state_of_that_model():
    best = solve(ALONE)
    for arguments, named in [(([0],), "queues"), (([1, 1],), "queues"), (([6],), "queue_1"), (([1], 6), "upper")]:
        with pytest.raises(sj.ModelError, match=named):
            referral.limits(ALONE, best, *arguments)
    with pytest.raises(sj.ModelError, match="agents=2"):
        referral.limits(Parameters(), best)


def test_a_sweep_takes_shapes_and_unlimited_rooms_from_a_file(tmp_path):
    scenarios, results = tmp_path / "scenarios.csv", tmp_path / "results.csv"
    scenarios.write_text(
        "agents,upper_service_rate,upper_holding_cost,lower_room,upper_room,lower_shapes,shared\n"
        '1,0.8,0.05,inf,inf,"[2,3,3,2]",true\n'
    )
    assert main(["sweep", "referral", str(scenarios), "--out", str(results)]) == 0
    found, row = pd.read_csv(results).iloc[0], ROWS.loc["k1_open_sym_SA"]
    assert found[["optimum", "GR_value"]].tolist() == pytest.approx(row[["cost_opt", "cost_GR"]].tolist(), rel=2e-6)


def test_reproduction(tmp_path, quick):
    counts, cells = reproduced(referral, tmp_path, quick=quick)
    cases = pd.read_csv(tmp_path / "cases.csv", index_col="case")
    assert list(cases.columns) == list(ROWS.columns)
    assert_matches_reference(cases)
    points = pd.read_csv(tmp_path / "figures.csv")
    expected = reference("referral_figures")[points.columns]
    pd.testing.assert_frame_equal(points, expected, check_dtype=False, rtol=1e-7, atol=1e-12)
    claims = pd.read_csv(tmp_path / "observations.csv")
    assert claims[["supporting", "of"]].head(5).to_numpy().tolist() == [[2, 2], [2, 2], [6, 6], [6, 6], [12, 14]]
    losses = pd.read_csv(tmp_path / "robustness.csv")
    losses = losses.dropna()
    gaps = pd.read_csv(tmp_path / "beyond.csv", index_col="load")
    assert gaps.min().min() > 0
    assert gaps["two cases, by sj.simplify"].max() < gaps[["GR", "SW"]].max().min()
    assert ((losses["mean_loss_pct"] > 0) == (losses["level_off_by"] != 0)).all()
    if not quick:
        assert list(cases.index) == list(ROWS.index)
        assert counts == [(1, 26), (9, 26), (11, 23), (18, 23)]
        fitted = pd.read_csv(tmp_path / "fitted_tables.csv").query("scenario == 'IA' and statistic == 'mean'")
        assert fitted["computed"].iloc[3:5].tolist() == pytest.approx([0.024, -0.012], abs=5e-4)
        assert cells["computed"].tolist() == pytest.approx(reference("referral_tables")["computed"].tolist(), abs=1e-6)
