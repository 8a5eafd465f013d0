"""The files that release 0.1.0 wrote open whole, and its checkpoints resume."""

import json
import shutil
import sys
from concurrent.futures import Executor

import pytest
from fixtures import released_studies
from fixtures.released_results import RESULTS, derived, stored
from fixtures.released_studies import HERE, loaded
from scipy import stats

import sojourn as sj
from sojourn._analysis.constraints import Standing
from sojourn._cli.answers import CatalogueStudy
from sojourn._io.saved.constraints import charges_from_text
from sojourn._studies.fingerprint import fingerprint

DIGESTS = json.loads((HERE / "digests.json").read_text())
SAME_BYTECODE = pytest.mark.skipif(
    sys.implementation.cache_tag != "cpython-311", reason="the digest covers the bytecode of Python 3.11"
)


def roughly(expected):
    if isinstance(expected, dict):
        return {key: roughly(item) for key, item in expected.items()}
    if isinstance(expected, list):
        return [roughly(item) for item in expected]
    return pytest.approx(expected, rel=1e-6, abs=1e-9) if isinstance(expected, float) else expected


def assert_as_released(name, result):
    released = json.loads((HERE / "results" / f"{name}.json").read_text())
    exact = stored(result)
    assert exact == {key: released.pop(key) for key in exact}
    if result.constraints:  # The release left the shadow prices out of these.
        fresh = derived(name, RESULTS[name]())
        released |= {key: fresh[key] for key in released if key.startswith("sensitivity")}
    assert derived(name, result) == roughly(released)


@pytest.mark.parametrize("name", RESULTS)
def test_a_saved_result_reports_what_the_release_did_and_can_be_saved_again(name, tmp_path):
    result = loaded(name)
    assert_as_released(name, result)
    result.save(tmp_path / "again.sojourn")
    assert_as_released(name, sj.load(tmp_path / "again.sojourn"))


@pytest.mark.parametrize("name", ["average", "constraints", "signal-explicit-bins", "signal-rule", "evaluated-policy"])
def test_a_saved_policy_earns_its_gain_on_the_saved_model(name):
    result = loaded(name)
    assert sj.evaluate(result.model, result.policy).gain == pytest.approx(result.gain, rel=1e-5)


def test_constraints_are_recovered_from_their_text():
    model = sj.Model()
    x, y, share = model.var("x", max=3), model.var("y", max=3), model.param("share", 0.5)
    amount = sj.where((x > 1) & ~(y == 2), -(x**2) / 3, sj.lookup([1, 2.5, 3, 4], y))
    constraint = sj.mean(x > 0) - 0.02 * sj.rate("it's", "late") >= 3 * sj.mean(amount)
    for written in constraint, -sj.mean(share * abs(sj.minimum(x, y) % 2)) <= -1e-7:
        found = charges_from_text([Standing(repr(written), 0, 2)], model._description)
        assert [term.weight for term in found] == [2 * written._sign * term.weight for term in written._terms]
        for (_, ours), (_, theirs) in zip(found, written._terms, strict=True):
            assert repr(ours).replace(".0", "") == repr(theirs).replace(".0", "")
    for abridged in sj.mean(sj.lookup(range(20), x)), sj.mean(sum([x] * 50)), sj.mean(model.var("x - y")):
        assert charges_from_text([Standing(repr(abridged <= 1), 0, 2)], model._description) == ()


def test_fixed_bins_keep_the_digest_of_the_release_and_differ_from_automatic_ones():
    fixed, automatic = (sj.Model().event("e", rate=1).signal("s", stats.uniform(), bins) for bins in (4096, None))
    assert fingerprint(fixed, 2) == fingerprint(automatic, 2)  # The release made no difference.
    assert fingerprint(fixed, 3) != fingerprint(automatic, 3)


def test_data_has_the_digests_of_the_release():
    assert {name: fingerprint(value) for name, value in released_studies.data().items()} == DIGESTS


def test_a_published_model_has_the_digest_that_the_released_command_line_stored():
    assert fingerprint(CatalogueStudy("triage"), 2) == "b87c2e5ed9fc026d8bc95e99fa5c2249"


class NoWork(Executor):
    def submit(self, *arguments, **keywords):
        pytest.fail("a finished scenario was run again")


@pytest.mark.parametrize(
    "name",
    ["no-code", *(pytest.param(name, marks=SAME_BYTECODE) for name in ("plain", "reads-a-model", "takes-objects"))],
)
def test_a_checkpoint_resumes_without_running_anything(name, tmp_path):
    original = HERE / "checkpoints" / f"{name}.checkpoint"
    copy = shutil.copyfile(original, tmp_path / "checkpoint")
    table = sj.sweep(*released_studies.sweeps()[name], NoWork(), copy)
    _, *rows = map(json.loads, original.read_text().splitlines())
    for found, row in zip(table.to_dict("records"), rows, strict=True):
        assert {key: found[key] for key in [*row["outputs"], "error"]} == {**row["outputs"], "error": row["error"]}
    assert copy.read_bytes() == original.read_bytes()
