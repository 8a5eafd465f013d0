"""Pictures show what the result holds."""

import io
import subprocess
import sys

import numpy as np
import pytest
from matplotlib import pyplot

import sojourn as sj
from small_models import admission, two_classes


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def labels(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()] if ax.get_legend() else []


def marks(ax, *point):
    """Return the legend's labels for all that is drawn at a point."""
    return [
        label
        for label, region in zip(labels(ax), ax.collections, strict=True)
        if any(path.contains_point(point) for path in region.get_paths())
    ]


def render(ax):
    picture = io.BytesIO()
    ax.figure.savefig(picture, format="png", dpi=40)
    return picture.getvalue()


def test_regions_are_the_policy_and_the_legend_is_outside():
    best = sj.solve(two_classes(8))
    ax = best.policy.plot("b", "a", ties=0, truncation=False)
    for a, b in best.states:
        assert marks(ax, b, a) == [best.policy(a=a, b=b)["server"] or "no decision"]
    ax.figure.draw_without_rendering()
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("b", "a")
    assert not ax.get_legend().get_window_extent().overlaps(ax.get_window_extent())


def test_the_zone_covers_every_departure_from_the_untruncated_optimum():
    best = sj.solve(two_classes(20, costs=(1.2, 1)))
    ax = best.policy.plot("a", "b", ties=0)
    wrong = [(a, b) for a, b in best.states if a > 0 and best.policy(a=a, b=b)["server"] != "serve a"]
    assert min(max(state) for state in wrong) < 18
    assert all("distorted by truncation" in marks(ax, *state) for state in wrong)
    assert marks(ax, 3, 3) == ["serve a"]


def test_a_preference_that_only_the_truncation_creates_is_in_the_zone():
    ax = sj.solve(two_classes(20, costs=(1, 1))).policy.plot("a", "b")
    assert all(len(marks(ax, a, 2)) > 1 for a in range(1, 21))


def test_only_the_boundary_is_marked_if_the_model_ends_at_its_truncation():
    m = admission(capacity=None)
    m.truncate(m["jobs"] <= 9)
    m.cost(sj.lookup(np.zeros(10), m["jobs"]))
    ax = sj.solve(m).policy.plot("jobs")
    assert ["truncation boundary" in marks(ax, jobs, 0.5) for jobs in range(10)] == [False] * 9 + [True]


def test_a_loaded_result_with_automatic_limits_gives_the_same_picture(tmp_path):
    result = sj.solve(admission(capacity=None))
    result.save(tmp_path / "saved")
    axes = [each.policy.plot() for each in (result, sj.load(tmp_path / "saved"))]
    assert "distorted by truncation" in labels(axes[0])
    assert render(axes[0]) == render(axes[1])


def test_near_ties_are_marked():
    assert "near tie" in marks(sj.solve(two_classes(40, costs=(1, 1))).policy.plot(truncation=False), 2, 2)
    assert "near tie" not in marks(sj.solve(two_classes(40)).policy.plot(truncation=False), 2, 2)


def test_one_variable_has_a_row_for_each_alternative():
    policy = sj.solve(admission()).policy
    given = pyplot.subplots()[1]
    assert policy.plot("jobs", ax=given) is given
    rows = [text.get_text() for text in given.get_yticklabels()]
    for jobs in range(13):
        taken = policy(jobs=jobs)["arrive"]
        assert [mark for row in range(2) for mark in marks(given, jobs, row)] == [taken]
        assert marks(given, jobs, rows.index(taken)) == [taken]


def test_several_decisions_are_drawn_together_or_alone():
    m = two_classes(6)
    extra = m.event("extra", rate=0.05)
    extra.choice("take", step={m["b"]: +1}, reward=25)
    extra.choice("leave")
    policy = sj.solve(m).policy
    assert marks(policy.plot("a", "b", truncation=False), 1, 0) == [" / ".join(policy(a=1).values())]
    assert marks(policy.plot("a", "b", decision="extra", truncation=False), 1, 6) == ["leave"]
    assert "extra: leave" in labels(policy.plot("b", at={"a": 1}))


def test_many_alternatives_are_drawn():
    m = sj.Model()
    x, y = m.var("x", max=29), m.var("y", max=1)
    level = m.control("level")
    for number in range(30):
        level.option(str(number)).cost(abs(x - number) + y)
    policy = sj.solve(m, sj.Discounted(rate=1)).policy
    for ax in policy.plot(x, y), policy.plot(x):
        render(ax)
        assert len(ax.collections) == 30


def test_at_holds_and_narrows():
    ax = sj.solve(two_classes(8)).policy.plot("a", at={"b": 2, "a": range(1, 5)})
    assert (ax.get_title(), ax.get_xlim()) == ("b = 2", (0.5, 4.5))


def test_names_stay_text():
    names = (r"$\oops{$", "$a^^b$", "_hidden", "$5 or $^")
    best = sj.solve(admission(names=names))
    ax = best.policy.plot()
    assert labels(ax) == ["_hidden", "$5 or $^"]
    for each in ax, best.plot_values(), best.plot_distribution():
        render(each)  # Read as mathematics, any of the names would be an error.
        assert each.get_xlabel() == names[0]


def test_values_and_distribution_are_those_of_the_result():
    best = sj.solve(two_classes(8))
    values, shares = (
        best.values.reshape(9, 9),
        best.distribution.reshape(9, 9),
    )
    assert np.array_equal(best.plot_values("b", at={"a": 2}).lines[0].get_ydata(), values[2])
    assert np.array_equal(best.plot_values("a", "b").images[0].get_array(), values.T)
    assert best.plot_distribution("b").patches[0].get_data().values == pytest.approx(shares.sum(axis=0))
    among_even = best.plot_distribution("b", at={"a": range(0, 9, 2)})
    assert among_even.patches[0].get_data().values == pytest.approx(shares[::2].sum(axis=0))
    assert best.plot_distribution("b", "a").images[0].get_array().filled(0) == pytest.approx(shares, abs=1e-8)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"x": "c"}, "no variable 'c'"),
        ({"x": "a", "y": "a"}, "two different"),
        ({"x": "a", "at": {"b": 99}}, r"no state has \(b=99\)"),
        ({"x": "a", "at": {"b": range(3)}}, "'b' in `at` must be an integer"),
        ({"decision": "sever"}, "did you mean 'server'"),
        ({"ties": -1}, "ties"),
        ({"ax": "left"}, "Axes"),
    ],
)
def test_bad_arguments_are_named_and_open_no_figure(arguments, message):
    with pytest.raises(sj.ModelError, match=message):
        sj.solve(two_classes(4)).policy.plot(**arguments)
    assert not pyplot.get_fignums()


def test_without_matplotlib_the_error_says_what_to_install():
    script = (
        "import sys; sys.modules['matplotlib'] = None; import sojourn as sj\n"
        "m = sj.Model(); m.var('x', max=1); sj.solve(m, sj.Discounted(rate=1)).plot_values()"
    )
    stderr = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr
    assert stderr.splitlines()[-1] == "ImportError: plots need Matplotlib: pip install matplotlib"
