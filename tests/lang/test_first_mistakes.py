"""What a newcomer is likely to write gets an error that shows the right spelling."""

import pytest

import sojourn as sj
from small_models import admission


@pytest.mark.parametrize("amount", ["cost", "reward"])
def test_an_amount_cannot_be_assigned(amount):
    model = admission()
    for scope in model, model.control("speed").option("fast"):
        with pytest.raises(sj.ModelError, match=rf"write \.{amount}\(expression\)"):
            setattr(scope, amount, 3)


@pytest.mark.parametrize(
    ("mistake", "advice"),
    [
        (lambda m: m["jobs"] ^ 2, r"x\*\*2"),
        (lambda m: 2 ^ m["jobs"], r"x\*\*2"),
        (lambda m: sj.where(m["jobs"] < 3, "admit", "reject"), "sj.cases"),
        (lambda m: sj.evaluate(m, sj.solve(m)), "not a Result; write result.policy"),
        (lambda m: sj.evaluate(m, sj.simplify(sj.solve(m), leaves=1)), "write its .policy"),
        (lambda m: sj.evaluate(m, "c-mu"), r"heuristics\(\)\['c-mu'\]"),
        (lambda m: m.event("call", rate=[2, 9, 4]), "sj.schedule"),
        (lambda m: sj.draw([3, 4, 2, 3]), "observed numbers"),
        (lambda m: sj.draw({0: 0.2, 1: 0.8}), "a dict of probabilities"),
    ],
)
def test_the_error_gives_the_right_spelling(mistake, advice):
    with pytest.raises(sj.ModelError, match=advice):
        mistake(admission())


def test_compare_given_one_policy_asks_for_its_name():
    with pytest.raises(sj.ModelError, match="'arrive' is a decision.*my policy"):
        sj.compare(admission(), {"arrive": sj.priority("admit", "reject")})


def test_a_model_is_not_a_list_of_variables():
    with pytest.raises(TypeError, match="'Model' object is not iterable"):
        list(admission())


@pytest.mark.parametrize("ask", [sj.solve, sj.evaluate, sj.simulate, lambda m: sj.transient(m, times=[1])])
def test_stages_without_a_clock_or_events_are_refused(ask):
    model = sj.Model()
    model.stage("sell", to={model.var("stock", max=3): 1}, cost=5)
    with pytest.raises(sj.ModelError, match=r"'sell' would never run.*clock=\"steps\""):
        ask(model)
