"""Constrained solves, against closed forms and the linear program over occupation measures."""

import copy
import pickle
import re

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

import sojourn as sj
from random_models import random_recipe
from reference import Expansion, constant
from small_models import admission, two_classes, two_fates
from unconverged import best_effort


def occupation_program(expansion, objective, amounts=(), limits=()):
    """Minimise over all policies, from the start state. The unknowns are long-run shares, then times on the way in."""
    flow, own = expansion.generator.T, expansion.own.T
    start = np.eye(1, len(expansion.states), expansion.start)[0]
    nothing = np.zeros(len(objective))
    return linprog(
        np.concatenate([objective, nothing]),
        A_ub=[np.concatenate([amount, nothing]) for amount in amounts] or None,
        b_ub=list(limits) or None,
        A_eq=sparse.bmat([[flow, None], [own, -flow]]),
        b_eq=np.concatenate([0 * start, start]),
        options={"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10},
    )


def events_of(recipe):
    options = [option for options in recipe.controls.values() for option in options]
    return options, recipe.events + [event for option in options for event in option.events]


def firings(recipe, name, choice):
    """By pair of a state and an action, the rate of an event or of one of its choices."""
    counting = copy.deepcopy(recipe)
    options, events = events_of(counting)
    for owner in (counting, *options):
        owner.cost = constant(0)
    for event in events:
        for effect in (event, *event.choices):
            counts = event.name == name and (effect is event if choice is None else effect.name == choice)
            effect.cost, effect.reward = constant(int(counts)), constant(0)
    return Expansion(counting).costs


def random_problem(seed, *, restarts):
    """Return a model, up to three constraints that can be met, and the linear program's answer."""
    recipe, rng = random_recipe(seed, restarts=restarts), np.random.default_rng(seed)
    model, expansion = recipe.model(), Expansion(recipe)
    event = events_of(recipe)[1][rng.integers(len(events_of(recipe)[1]))]
    choice = event.choices[0].name if event.choices else None
    first = np.array(expansion.states)[expansion.owner, 0].astype(float)
    candidates = [
        (sj.mean(model["x0"]), first),
        (sj.rate(event.name, choice), firings(recipe, event.name, choice)),
        (sj.mean(model["x0"] % 2 == 0), 1.0 * (first % 2 == 0)),
    ]
    chosen = [(*candidates[place], rng.choice([-1, 1])) for place in rng.permutation(3)[: 1 + seed % 3]]
    amounts = [sign * amount for _, amount, sign in chosen]
    free, other = (occupation_program(expansion, aim).x[: len(first)] for aim in (expansion.costs, sum(amounts)))
    limits = [amount @ (0.4 * free + 0.6 * other) for amount in amounts]
    constraints = [
        measure <= limit if sign > 0 else measure >= -limit
        for (measure, _, sign), limit in zip(chosen, limits, strict=True)
    ]
    program = occupation_program(expansion, expansion.costs, amounts, np.array(limits) + 1e-12)
    return model, constraints, expansion.sign * program.fun


@pytest.mark.parametrize("restarts", [True, False])
@pytest.mark.parametrize("seed", range(8, 26))
def test_random_models_match_the_linear_program(seed, restarts):
    model, constraints, optimum = random_problem(seed, restarts=restarts)
    result = best_effort(model, subject_to=constraints)
    assert result.bounds[0] - 1e-7 <= optimum <= result.bounds[1] + 1e-7
    assert result.converged or not restarts
    if result.converged:
        again = sj.evaluate(model, result.policy)
        assert again.gain == pytest.approx(optimum, rel=3e-6, abs=1e-7)
        for constraint, standing in zip(constraints, result.constraints, strict=True):
            assert standing.value == pytest.approx(constraint._value(again), abs=1e-9)
            assert constraint._sign * (standing.value - constraint._limit) <= 1e-6 * abs(constraint._limit) + 1e-9


def threshold_measures(threshold, admitted=0.0):
    """The admission queue's mean length and rejections, if it admits only a share at the threshold."""
    weights = 0.8 ** np.arange(threshold + 2.0)
    weights[-1] *= admitted
    weights /= weights.sum()
    return weights @ np.arange(threshold + 2), 0.4 * (weights[-1] + (1 - admitted) * weights[-2])


@pytest.fixture(scope="module", params=[{}, {"maximize": True}, {"clock": "steps"}])
def randomised(request):
    model = admission(**request.param)
    return sj.solve(model, subject_to=[sj.rate("arrive", "reject") <= threshold_measures(6, 0.3)[1]], tol=1e-8)


def test_admission_randomises_at_one_threshold(randomised):
    jobs, rejected = threshold_measures(6, 0.3)
    assert abs(randomised.gain) == pytest.approx(jobs + 20 * rejected, rel=1e-8)
    assert randomised.policy(jobs=5) == {"arrive": "admit"}
    assert randomised.policy(jobs=6)["arrive"] == pytest.approx({"admit": 0.3, "reject": 0.7})
    assert randomised.policy(jobs=7) == {"arrive": "reject"}
    (standing,) = randomised.constraints
    assert standing.value == pytest.approx(rejected) == randomised.rate("arrive", "reject")
    more_jobs, fewer_rejected = np.subtract(threshold_measures(7), threshold_measures(6))
    assert standing.shadow_price == pytest.approx(-more_jobs / fewer_rejected - 20, rel=1e-5)
    assert "shadow price" in repr(randomised)


def test_the_policy_is_saved_pickled_and_simulated(randomised, tmp_path):
    randomised.save(tmp_path / "result")
    for again in (sj.load(tmp_path / "result"), pickle.loads(pickle.dumps(randomised))):
        assert (again.constraints, again.bounds) == (randomised.constraints, randomised.bounds)
        assert again.policy(jobs=6) == randomised.policy(jobs=6)
    run = sj.simulate(randomised.model, randomised.policy, time=2e5, replications=10, seed=1)
    assert run.rate("arrive", "reject").value == pytest.approx(randomised.constraints[0].value, rel=0.03)


def test_a_policy_that_is_random_everywhere_carries_over_by_names():
    model = two_classes(25)
    result = sj.solve(model, subject_to=[sj.mean(model["b"]) <= 2])
    other = sj.Model()
    b, a = other.var("b", max=25), other.var("a", max=25)
    other.cost(2 * a + b)
    server = other.control("server")
    for queue in (b, a):
        other.event("arrive", rate=0.2, step={queue: +1})
        server.option(f"serve {queue.name}").event("leave", rate=0.5, step={queue: -1})
    carried = sj.evaluate(other, result.policy)
    assert (carried.gain, carried.mean(b)) == pytest.approx((result.gain, 2), rel=1e-5)


def test_automatic_truncation_and_conservation_of_work():
    model = sj.Model()
    a, b = model.var("a"), model.var("b")
    model.cost(2 * a + b)
    server = model.control("server")
    for queue in (a, b):
        model.event("arrive", rate=0.3, step={queue: +1})
        server.option(queue.name).event("leave", rate=1, step={queue: -1})
    result = sj.solve(model, subject_to=sj.mean(b) <= 0.6)
    assert result.gain == pytest.approx(2 * 0.9 + 0.6, rel=2e-6)  # The two means add up to 1.5.
    assert result.constraints[0].shadow_price == pytest.approx(1, rel=1e-3)
    with pytest.raises(sj.ModelError, match=r"least that any policy reaches is 0\.42857"):
        sj.solve(model, subject_to=sj.mean(b) <= 0.4)


def test_automatic_limits_grow_until_a_constraint_can_be_met():
    model = sj.Model()
    jobs = model.var("jobs")
    model.cost(jobs)
    arrival = model.event("arrive", rate=0.9)
    arrival.choice("admit", step={jobs: +1})
    arrival.choice("reject")
    model.event("serve", rate=1, step={jobs: -1})
    shares = 0.9 ** np.arange(91) / (0.9 ** np.arange(91)).sum()
    result = sj.solve(model, subject_to=[sj.rate("arrive", "reject") <= 0.9 * shares[-1]])
    assert result.gain == pytest.approx(shares @ np.arange(91), rel=2e-6)


def test_a_large_model_starts_from_the_prices_of_a_smaller_one():
    model = two_classes(100)
    result = sj.solve(model, subject_to=[sj.mean(model["b"]) <= 2])
    assert result.gain == pytest.approx(2 * 2 + 2, rel=2e-6)  # The two means add up to 4.
    assert result.mean(model["b"]) == pytest.approx(2)


def test_an_amount_that_the_multigrid_finds_as_a_gain_is_that_of_the_distribution():
    model = two_classes(200)
    a, b = model.variables
    result = sj.solve(model, subject_to=[sj.mean(a) >= 0.6 * sj.mean(b)])
    assert result.stats.method == "multigrid"
    assert result.gain == pytest.approx(2 * 1.5 + 2.5, rel=2e-6)
    assert result.constraints[0].value == pytest.approx(result.mean(a - 0.6 * b), abs=1e-7)


def test_a_constraint_that_binds_only_in_the_smaller_model_changes_nothing():
    model = two_classes(100)
    free = sj.solve(model)
    result = sj.solve(model, subject_to=[sj.mean(model["b"]) >= free.mean(model["b"]) - 1e-5])
    assert result.gain == free.gain
    assert result.constraints[0].shadow_price == 0


def test_a_slack_constraint_changes_nothing():
    model = admission()
    free, result = sj.solve(model), sj.solve(model, subject_to=[sj.mean(model["jobs"]) <= 11])
    assert result.gain == free.gain
    assert result.constraints[0].shadow_price == 0
    assert result.constraints[0].value == free.mean(model["jobs"])
    assert free.constraints == ()


def test_measures_combine():
    model = admission()
    plain = sj.solve(model, subject_to=[sj.rate("arrive", "reject") <= 0.02])
    for constraint in (
        sj.rate("arrive", "reject") <= np.float64(0.05) * sj.rate("arrive"),
        np.float64(0.95) <= sum(sj.rate(name) for name in ["serve"]) / 0.4,
    ):
        assert sj.solve(model, subject_to=[constraint]).gain == pytest.approx(plain.gain, rel=2e-6)


def test_two_limits_make_an_equation():
    model = admission()
    jobs = sj.mean(model["jobs"])
    assert sj.solve(model, subject_to=[jobs >= 2.5, jobs <= 2.5]).mean(model["jobs"]) == pytest.approx(2.5)


def test_a_limit_at_the_edge_of_what_can_be_reached():
    model = admission()
    jobs, rejected = threshold_measures(12)
    result = sj.solve(model, subject_to=[sj.rate("arrive", "reject") <= rejected])
    assert result.gain == pytest.approx(jobs + 20 * rejected, rel=2e-6)
    assert sj.solve(model, subject_to=[sj.rate("arrive", "admit") <= 0]).gain == pytest.approx(8)


def test_infeasible_constraints_come_with_the_best_value():
    model = admission()
    with pytest.raises(sj.ModelError, match=r"rate\('serve'\) >= 0.4 is infeasible: the most") as caught:
        sj.solve(model, subject_to=[sj.rate("serve") >= 0.4])
    assert float(str(caught.value).split()[-1]) == pytest.approx(0.4 - threshold_measures(12)[1], rel=2e-6)
    jobs, rejected = threshold_measures(2, 0.5)
    with pytest.raises(sj.ModelError, match="while the constraints before it hold") as caught:
        sj.solve(model, subject_to=[sj.mean(model["jobs"]) <= jobs, sj.rate("arrive", "reject") <= 0.03])
    assert float(str(caught.value).split()[-1]) == pytest.approx(rejected, rel=2e-6)


def test_fixed_decisions_keep_their_rules():
    def model(*speeds):
        m = admission()
        helper = m.control("helper")
        for speed in speeds:
            helper.option(str(speed)).event("helped", rate=speed, step={m["jobs"]: -1})
        return m

    limit = [sj.rate("arrive", "reject") <= 0.002]
    fixed = sj.solve(model(0, 0.2), fix={"helper": sj.mix({"0": 1, "0.2": 1})}, subject_to=limit)
    assert fixed.gain == pytest.approx(sj.solve(model(0.1), subject_to=limit).gain, rel=2e-6)
    assert fixed.constraints[0].shadow_price > 0


def test_an_imported_model():
    model = sj.from_arrays([[[0.9, 0.1]] * 2, [[0.1, 0.9]] * 2], reward=[[0, 1], [0, 1]])
    result = sj.solve(model, subject_to=[sj.mean(model["state"]) <= 0.3])
    assert result.gain == pytest.approx(0.25)
    with pytest.raises(sj.ModelError, match=r"reaches is 0\.1"):
        sj.solve(model, subject_to=[sj.mean(model["state"]) <= 0.05])


def test_randomising_on_the_way_into_a_closed_class():
    model = two_fates()
    result = sj.solve(model, subject_to=[sj.mean(model["place"] == 1) >= 0.25])
    assert result.policy()["move"] == pytest.approx({"dear": 0.25, "cheap": 0.75})
    assert result.gain == pytest.approx(1.5)


def test_a_missed_constraint_raises():
    model = sj.Model()
    away = model.var("away", max=1)
    model.cost(away)
    plan = model.control("plan")
    plan.option("stay")
    plan.option("leave").event("leave", rate=1, step={away: +1})
    with pytest.raises(
        sj.NotConverged, match=r"misses the constraint mean\(away\) >= 0.5, with a value of 0"
    ) as caught:
        sj.solve(model, subject_to=[sj.mean(away) >= 0.5])
    result = caught.value.result
    assert not result.converged
    assert result.bounds[0] <= 0.5 <= result.bounds[1] + 1e-12


def test_running_out_of_time_keeps_the_bounds_true():
    model = two_classes(40)
    limit = [sj.mean(model["b"]) <= 2]
    with pytest.warns(RuntimeWarning, match="max_seconds"):
        lower, upper = sj.solve(model, subject_to=limit, max_seconds=0).bounds
    assert lower <= sj.solve(model, subject_to=limit).gain <= upper


@pytest.mark.parametrize(
    ("constraint", "message"),
    [
        (lambda jobs: jobs <= 3, "write sj.mean"),
        (lambda jobs: sj.mean(jobs), "not one"),
        (lambda jobs: sj.mean(jobs) == 3, "give both"),
        (lambda jobs: sj.mean(jobs) < 3, "takes <= or >="),
        (lambda jobs: 1 <= sj.mean(jobs) <= 3, "each limit by itself"),
        (lambda jobs: sj.mean(jobs) <= np.nan, "NaN"),
        (lambda jobs: sj.mean(jobs) <= jobs, "must be a number"),
        (lambda jobs: sj.mean(jobs) + 1 <= 3, "move a number"),
        (lambda jobs: sj.mean(jobs) - 1 <= 3, "move a number"),
        (lambda jobs: sj.mean(jobs) / sj.rate("serve") <= 3, "<= share * rate('serve')"),
        (lambda jobs: sj.mean(1 / jobs) <= 3, "sj.mean"),
        (lambda jobs: sj.mean(admission()["jobs"]) <= 3, "another model"),
        (lambda jobs: sj.rate("arive") <= 3, "did you mean 'arrive'"),
        (lambda jobs: sj.rate("arrive", "rejet") <= 3, "did you mean 'reject'"),
    ],
)
def test_bad_constraints(constraint, message):
    model = admission()
    with pytest.raises(sj.ModelError, match=re.escape(message)):
        sj.solve(model, subject_to=[constraint(model["jobs"])])


@pytest.mark.parametrize("objective", [sj.Discounted(rate=0.1), sj.Total(), sj.Horizon(3)])
def test_only_the_average_takes_constraints(objective):
    with pytest.raises(sj.ModelError, match="must be sj.Average"):
        sj.solve(admission(clock="steps"), objective, subject_to=[sj.rate("serve") >= 0.1])


def test_a_constraint_that_only_an_endless_queue_meets_blames_the_limits(monkeypatch):
    monkeypatch.setattr(sj._analysis.truncation.growth, "_MOST_STATES_IN_DOUBT", 200)
    m = sj.Model()
    jobs = m.var("jobs")
    arrival = m.event("arrive", rate=2)
    arrival.choice("admit", step={jobs: +1})
    arrival.choice("reject")
    m.event("serve", rate=1, step={jobs: -1})
    m.cost(jobs)
    with pytest.raises(sj.NotConverged, match="before the automatic limits had settled"):
        sj.solve(m, subject_to=sj.rate(arrival, "reject") <= 0.5)


def test_slips_in_arithmetic_name_their_cause():
    with pytest.raises(sj.ModelError, match="move a number to the limit"):
        1 - sj.rate("arrive")
    with pytest.raises(sj.ModelError, match="divided by 0"):
        sj.rate("arrive") / 0
    with pytest.raises(sj.ModelError, match="'jobs <= 3' is not one"):
        sj.solve(admission(), subject_to="jobs <= 3")


def ward(stay=3.3, weight=1.0, maximize=False):
    m = sj.Model(maximize=maximize)
    n = m.var("n", max=12)
    emergency, elective = m.event("emergency", rate=1.6), m.event("elective", rate=1.3)
    emergency.choice("admit", step={n: +1})
    emergency.choice("divert", cost=1, when=n == 12)
    elective.choice("admit", step={n: +1})
    elective.choice("cancel")
    m.event("leave", rate=n / m.param("stay", stay), step={n: -1})
    m.param("weight", weight)
    return m


@pytest.mark.parametrize("maximize", [False, True])
@pytest.mark.parametrize(("name", "value"), [("stay", 3.3), ("weight", 1.0)])
def test_a_sensitivity_is_the_slope_of_the_constrained_optimum(name, value, maximize, tmp_path):
    def optimum(at):
        m = ward(**{name: at}, maximize=maximize)
        return sj.solve(m, subject_to=sj.mean(m["weight"] * m["n"]) - sj.rate("elective", "cancel") >= 7.8, tol=1e-9)

    slope = (optimum(value + 1e-4).gain - optimum(value - 1e-4).gain) / 2e-4
    best = optimum(value)
    best.save(tmp_path / "best.sojourn")
    assert best.constraints[0].shadow_price > 0
    for result in best, pickle.loads(pickle.dumps(best)), sj.load(tmp_path / "best.sojourn"):
        assert result.sensitivity(name) == pytest.approx(slope, rel=1e-4)


@pytest.mark.parametrize(
    ("constraint", "best", "share"),
    [
        (lambda lost, taken: lost <= 0.001 * sj.rate("arrive"), "least", lambda loss: loss),
        (lambda lost, taken: 0.001 * (lost + taken) >= lost, "least", lambda loss: loss),
        (lambda lost, taken: taken >= 0.999 * sj.rate("arrive"), "most", lambda loss: 1 - loss),
        (lambda lost, taken: 1000 * lost <= 2 * taken, "least", lambda loss: loss / (1 - loss)),
    ],
)
def test_an_infeasible_share_comes_with_the_best_share(constraint, best, share):
    m = sj.Model()
    n = m.var("n", max=5)
    m.cost(n)
    arrival = m.event("arrive", rate=3)
    arrival.choice("admit", step={n: +1})
    arrival.choice("divert")
    m.event("leave", rate=n, step={n: -1})
    with pytest.raises(sj.ModelError, match=f"the {best} rate.* / ") as caught:
        sj.solve(m, subject_to=constraint(sj.rate("arrive", "divert"), sj.rate("arrive", "admit")))
    assert float(str(caught.value).split()[-1]) == pytest.approx(share(sj.formulas.erlang_b(3, 1, 5)), rel=2e-6)


def test_the_deadline_reaches_the_long_run_distributions(tmp_path):
    model = two_classes(8)
    limit = sj.mean(model["b"]) <= 2
    optimum = sj.solve(model, subject_to=limit).gain
    with pytest.warns(RuntimeWarning, match="max_seconds ran out before the constraints were met"):
        sj.solve(model, subject_to=limit, max_seconds=0).save(tmp_path / "cut.sojourn")
    result = sj.load(tmp_path / "cut.sojourn")
    assert result.bounds[0] <= optimum < result.bounds[1] == np.inf
    assert np.isnan(result.constraints[0].value)
