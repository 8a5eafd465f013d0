"""What `sj.approximate` found: the model, the rules and their estimated gain. It has no states."""

from __future__ import annotations

from collections.abc import Mapping
from typing import cast

import numpy as np

from sojourn._api.estimate import Estimate
from sojourn._base.errors import ModelError
from sojourn._io.saved import records
from sojourn._io.saved.archive import Damaged, Reader, Writer
from sojourn._io.saved.expressions import ExpressionWriter
from sojourn._io.saved.model import declared, fill_model, model_record
from sojourn._io.saved.network import network_record, read_written
from sojourn._io.saved.rules import read_rules, rules_record
from sojourn._lang.network.checks import check_network
from sojourn._lang.rules import Rule
from sojourn._lang.summary import Summary
from sojourn._search.approximate import Approximation, bound_rules
from sojourn._search.indices.policy import Rules


def write_approximation(found: Approximation, path: str) -> None:
    if not isinstance(rules := found.policy, Rules):
        raise ModelError("the search kept the solved policy that it started from; save the result which has that")
    description, writer, text = found._description, Writer(), found._summary()
    expressions, is_plain = ExpressionWriter(writer), description.layout is None
    document = records.Approximation(
        format=records.APPROXIMATION,
        version=records.VERSION,
        model=model_record(description, expressions, writer) if is_plain else None,
        network=None if is_plain else network_record(description, {}, (), expressions, writer),
        rules=rules_record(cast("Mapping[str, str | Rule]", rules), expressions, writer),
        gains=writer.add("gains", found.gain.samples),
        levels=dict(rules._scene),
        title=text.title,
        facts=list(text.facts),
        expressions=expressions.nodes,
        features=sorted(writer.features),  # Last, since writing the other fields gathers them.
    )
    writer.write(path, document)


def read_approximation(document: records.Approximation, reader: Reader) -> Approximation:
    record = document.model if document.network is None else document.network.written
    if record is None or record.arrays is not None:
        raise Damaged("it has neither a written model nor a network")
    model, nodes = declared(record, document.expressions, reader)
    description, rules = model._description, read_rules(document.rules, nodes, reader)
    try:
        if document.network is None:
            fill_model(record, model, nodes)
        else:
            description = read_written(document.network, description, nodes, reader)
            assert description.layout is not None
            check_network(description, description.layout)
        bound_rules(description, rules)
    except (LookupError, TypeError) as error:
        raise Damaged(f"its parts do not fit each other ({error!r:.200})") from error
    if not len(gains := reader.array(document.gains, np.float64, (None,))):
        raise Damaged("it has no gain")
    policy = Rules(rules, description, document.levels)
    return Approximation(description, policy, Estimate(gains), Summary(document.title, document.facts))
