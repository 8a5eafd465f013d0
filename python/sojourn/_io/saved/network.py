"""A network as it was written. A result's file holds its plain model too, to which the answer belongs."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from sojourn._io.saved import records
from sojourn._io.saved.archive import Damaged, Reader, Writer
from sojourn._io.saved.expressions import ExpressionWriter
from sojourn._io.saved.model import fill_model, model_record
from sojourn._io.saved.records import at
from sojourn._io.saved.rules import read_rules, rules_record
from sojourn._lang.description import Description
from sojourn._lang.expr import Expr, Variable
from sojourn._lang.network import Network, Wiring, parts
from sojourn._lang.network.durations import Duration

_AMOUNTS = "arrivals", "cost", "waiting_cost", "abandon_cost", "lost_cost"


def network_record(
    written: Description,
    rules: Mapping[str, Any],
    left_open: Iterable[str],
    expressions: ExpressionWriter,
    writer: Writer,
) -> records.Network:
    """Return the record of a network, with the rules and the open decisions of its `Wiring`."""
    writer.features.add("network")
    add, layout = expressions.add, written.layout
    assert layout is not None

    def time(of: Duration) -> records.Time:
        values = None if of._values is None else writer.add("times", of._values)
        return records.Time(add(of._mean), of._cv, of._most_phases, of._kind, values)

    def ways(of: Sequence[parts.Way]) -> list[records.Way]:
        return [records.Way(add(way.share), way.queues, expressions.optional(way.blocked)) for way in of]

    def queue(of: parts.QueueData) -> records.Queue:
        amounts = {name: add(getattr(of, name)) for name in _AMOUNTS}
        return records.Queue(
            add(of.present),
            **amounts,
            patience=None if of.patience is None else time(of.patience),
            admission=of.admission,
        )

    def service(of: parts.Service) -> records.Service:
        phases = list(map(add, of.phases))
        return records.Service(
            of.pool, of.name, of.queue, time(of.time), ways(of.ways), of.decision, of.full, add(of.cost), phases
        )

    return records.Network(
        model_record(written, expressions, writer),
        list(map(queue, layout.queues)),
        [records.Pool(each.name, add(each.servers), *each[2:]) for each in layout.pools],
        list(map(service, layout.services)),
        [records.Inflow(each.name, add(each.rate), ways(each.ways), each.decision) for each in layout.sources],
        [records.Room(*each) for each in layout.rooms],
        [records.Displacement(*each[:3], add(each.cost)) for each in layout.displacements],
        rules_record(rules, expressions, writer),
        list(left_open),
    )


def read_written(record: records.Network, plain: Description, nodes: Sequence[Expr], reader: Reader) -> Description:
    """Return the network as it was written, in the variables and parameters of `plain`."""

    def variable(place: int) -> Variable:
        if not isinstance(found := at(nodes, place), Variable):
            raise Damaged("a network counts its customers in something other than a variable")
        return found

    def time(of: records.Time) -> Duration:
        values = None if of.values is None else reader.array(of.values, np.float64, (None,))
        if of.kind != "gamma" and (
            values is None or len(values) <= (of.kind == "quantiles") or not (values >= 0).all()
        ):
            raise Damaged("the values of a time are missing or negative")
        return Duration(at(nodes, of.mean), of.cv, of.most_phases, of.kind, values)

    def ways(of: Sequence[records.Way]) -> tuple[parts.Way, ...]:
        return tuple(
            parts.Way(at(nodes, w.share), w.queues, None if w.blocked is None else variable(w.blocked)) for w in of
        )

    def queue(of: records.Queue) -> parts.QueueData:
        present, patience = variable(of.present), None if of.patience is None else time(of.patience)
        amounts = {name: at(nodes, getattr(of, name)) for name in _AMOUNTS}
        return parts.QueueData(present.name, present, **amounts, patience=patience, admission=of.admission)

    def service(of: records.Service) -> parts.Service:
        phases = tuple(map(variable, of.phases))
        return parts.Service(
            of.pool, of.name, of.queue, time(of.time), ways(of.ways), of.decision, of.full, at(nodes, of.cost), phases
        )

    network = Network()
    written = network._description
    written.variables, written.parameters = list(plain.variables), dict(plain.parameters)
    written.layout = parts.Layout(
        tuple(map(queue, record.queues)),
        tuple(
            parts.PoolData(p.name, at(nodes, p.servers), p.fewest, p.most, p.preemptive, p.idling) for p in record.pools
        ),
        tuple(map(service, record.services)),
        tuple(parts.Source(each.name, at(nodes, each.rate), ways(each.ways), each.decision) for each in record.sources),
        tuple(parts.Room(each.size, each.queues) for each in record.rooms),
        tuple(
            parts.Displacement(each.queue, each.by, each.then, at(nodes, each.cost)) for each in record.displacements
        ),
    )
    fill_model(record.written, network, nodes)
    return written


def read_network(record: records.Network, plain: Description, nodes: Sequence[Expr], reader: Reader) -> Wiring:
    """Return the way back from a plain model to its network."""
    written = read_written(record, plain, nodes, reader)
    wiring = Wiring(written, read_rules(record.rules, nodes, reader), record.left_open)
    try:
        is_same = wiring.compiled.model.alternatives() == plain.alternatives()
    except (LookupError, ZeroDivisionError):
        is_same = False
    if not is_same:
        raise Damaged("its network is not the one that its model was made from")
    return wiring
