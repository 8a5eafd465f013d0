"""What a search found, saved and loaded, against the same before it was saved."""

import json
import math
import re
import zipfile

import pytest
from matplotlib import pyplot
from scipy import stats

import sojourn as sj
from networks import random_network
from small_models import admission
from sojourn._search.approximate import search
from sojourn._search.indices.budget import Clock


def searched(model, start=None):
    return search(model, start, Clock(math.inf, 1, lambda *_: None), 0, 1e5)


def clinic():
    """Its start serves the wrong queue first, so the search has something to find."""
    net = sj.Network()
    urgent = net.queue("urgent", arrivals=sj.schedule([0.5, 1], every=4), waiting_cost=net.param("price", 20))
    routine = net.queue("routine", arrivals=0.8, waiting_cost=1, patience=9)
    doctors = net.pool("doctors", 2, preemptive=False, idling=True)
    doctors.serves(urgent, time=stats.lognorm(0.8, scale=0.6))
    doctors.serves(routine, time=[0.2, 0.5, 2.5])
    net.cost(urgent.waiting > 3)
    return net, {"doctors": sj.priority("routine", "urgent")}


@pytest.mark.parametrize(
    "case",
    [
        clinic,
        lambda: (clinic()[0], {"doctors": sj.fifo()}),
        lambda: (admission(), {"arrive": sj.priority("admit", "reject")}),
        *(lambda seed=seed: (random_network(seed)[0], None) for seed in range(3)),
    ],
)
def test_the_loaded_policy_makes_the_same_runs(case, tmp_path):
    model, start = case()
    found = searched(model, start)
    found.save(tmp_path / "found.sojourn")
    loaded = sj.load(tmp_path / "found.sojourn")
    assert str(loaded) == str(found)
    assert loaded.gain.interval == found.gain.interval
    assert type(loaded.model) is type(model)
    before = sj.simulate(model, found.policy, time=80).gain.samples.tolist()
    for each in model, loaded.model:
        assert sj.simulate(each, loaded.policy, time=80).gain.samples.tolist() == before


def test_it_can_be_asked_drawn_and_saved_again(tmp_path):
    found = searched(*clinic())
    assert re.search(r"change +-[\d.]+ ± ", str(found))
    found.save(path := tmp_path / "found.sojourn")
    sj.load(path).save(path)
    loaded = sj.load(path)
    for state in {"urgent": 1, "routine": 3}, {"routine": 9}:
        assert loaded.policy.at(time=5)(**state) == found.policy.at(time=5)(**state)
    assert loaded.policy.plot("urgent", "routine").get_xlim() == found.policy.plot("urgent", "routine").get_xlim()
    pyplot.close("all")
    with pytest.raises(sj.ModelError, match=r"sj\.approximate does not have.*sj\.simulate"):
        sj.simplify(loaded)


@pytest.mark.parametrize(
    "damage",
    [
        lambda document: document.update(network=None),
        lambda document: document["rules"]["held"][0].update(decision="nurses"),
        lambda document: document["network"]["services"][0].update(queue="nowhere"),
        lambda document: document.update(gains="missing.npy"),
    ],
)
def test_a_damaged_file_is_named(damage, tmp_path):
    searched(*clinic()).save(sound := tmp_path / "sound.sojourn")
    with zipfile.ZipFile(sound) as source, zipfile.ZipFile(path := tmp_path / "damaged.sojourn", "w") as target:
        damage(document := json.loads(source.read("result.json")))
        for name in source.namelist():
            target.writestr(name, json.dumps(document) if name == "result.json" else source.read(name))
    with pytest.raises(sj.ModelError, match="is damaged"):
        sj.load(path)
