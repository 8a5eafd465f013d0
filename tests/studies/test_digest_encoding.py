"""The digest's encoding knows every field of Sojourn's classes, and survives changes to them."""

import dataclasses
from collections.abc import Mapping

import pytest
from fixtures.released_studies import data

import sojourn as sj
from clocked import Desk
from sojourn._studies.encoding import ENCODINGS, encoding_of
from sojourn._studies.fingerprint import fingerprint


def fields_of(value):
    slots = [name for kind in type(value).__mro__ for name in vars(kind).get("__slots__", ())]
    declared = [field.name for field in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else []
    # A cached property stores its answer under its own name.
    held = [name for name in getattr(value, "__dict__", ()) if not hasattr(type(value), name)]
    return {*slots, *declared, *held, *getattr(type(value), "_fields", ())}


def instances(value):
    """Yield the objects of Sojourn's classes that a digest of the value reads."""
    if type(value).__module__.startswith("sojourn."):
        yield value
        known = encoding_of(type(value))
        assert known is not None, f"{type(value)} needs an entry in _studies/encoding.py"
        parts = known.read(value) + [getattr(value, name) for name in known.added]
    elif isinstance(value, Mapping):
        parts = value.values()
    else:
        parts = value if isinstance(value, list | tuple) else ()
    for part in parts:
        yield from instances(part)


def timed_data(fine=4.0):
    m = Desk(fine=fine).model()
    result = sj.solve(m, sj.Horizon(time=1), tol=1e-2)
    return [result.policy, result.policy.at(time=0.5), sj.transient(m, result.policy, times=[1], start={"x": 1})]


def staged_data(is_shared=True, chance=0.5):
    m = sj.Model(clock="steps", states="reachable")
    x, one, other = m.var("x", max=3), sj.draw(([0, 1], [1 - chance, chance])), sj.draw(([0, 1], [1 - chance, chance]))
    m.stage("s", to={x: one + sj.amount("q", [0, 1])}, cost=one if is_shared else other)
    return [sj.solve(m, sj.Reach(x == 2)), sj.solve(m, sj.Reach(x == 2, within=2)), sj.rate("s", of=one)]


def test_draws_enter_the_digest():
    assert fingerprint(staged_data()) == fingerprint(staged_data())
    assert len({fingerprint(staged_data(*each)) for each in [(), (False,), (True, 0.4)]}) == 3


def network_data(cv=0.75):
    net = sj.Network()
    first, second = net.queue("first", cost=1), net.queue("second", patience=2)
    net.source("door", 1, [first, second])
    net.room(2, first, second)
    net.displace(second, by=first)
    pool = net.pool("pool", preemptive=False)
    pool.serves(first, time=sj.duration(0.5, cv))
    pool.serves(second, time=[0.1, 0.9])
    return [net, first, pool, pool.busy, sj.solve(net).policy]


def test_a_network_enters_the_digest():
    assert fingerprint(network_data()) == fingerprint(network_data())
    assert fingerprint(network_data()[0]) != fingerprint(network_data(0.8)[0])


@pytest.fixture(scope="module")
def samples():
    return list(instances([data(), timed_data(), staged_data(), network_data()]))


def test_schedules_and_moments_enter_the_digest():
    assert fingerprint(timed_data()) == fingerprint(timed_data())
    policy = timed_data()[0]
    others = [policy.at(time=0.1), sj.schedule([1, 2]), sj.schedule([1, 2], 2), sj.schedule([1, 3]), sj.Horizon(time=2)]
    assert len(set(map(fingerprint, [*timed_data(), *timed_data(5.0), *others, sj.Horizon(time=3)]))) == 12


def test_the_encoding_knows_every_field(samples):
    for value in samples:
        known = encoding_of(type(value))
        listed = {path.partition(".")[0] for path in known.fields} | {*known.added, *known.ignored.split()}
        assert fields_of(value) == listed, f"list each new field of {type(value)} in `added` or `ignored`"


def test_every_encoding_and_public_class_has_a_sample(samples):
    kinds = set(map(type, samples))
    assert {id(encoding_of(kind)) for kind in kinds} == set(map(id, ENCODINGS.values()))
    public = [getattr(sj, name) for name in sj.__all__]
    assert {kind for kind in public if isinstance(kind, type) and not issubclass(kind, Exception)} <= kinds


def test_an_added_field_counts_only_away_from_its_default(monkeypatch):
    before = fingerprint(sj.Horizon(3))

    @dataclasses.dataclass
    class MovedAndRenamed:
        start: object = None
        steps: int = 3
        factor: float = 1
        terminal: float = 0

    extended = dataclasses.replace(ENCODINGS[sj.Horizon], added={"start": None})
    monkeypatch.setitem(ENCODINGS, MovedAndRenamed, extended)
    digests = [fingerprint(MovedAndRenamed(start)) for start in (None, 0, 1, sj.Model().var("x"))]
    assert digests[0] == before
    assert len(set(digests)) == 4
