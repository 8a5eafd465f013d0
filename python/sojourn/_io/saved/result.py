"""A whole result: the model, the question, the answer and the policy."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import msgspec
import numpy as np

from sojourn._analysis.constraints import Firing, Standing, Term
from sojourn._analysis.policy_binding import hold
from sojourn._analysis.time import is_timed
from sojourn._analysis.truncation import Growth
from sojourn._api.result import Result
from sojourn._engine import Solved, TimedSolved, has_state_count, picks_for, require_memory, with_splits
from sojourn._io.saved import records
from sojourn._io.saved.archive import Damaged, Reader, Writer
from sojourn._io.saved.changes import changes_record, read_changes
from sojourn._io.saved.constraints import charges_from_text
from sojourn._io.saved.expressions import ExpressionWriter
from sojourn._io.saved.limits import check_limits, limits_records, read_limits
from sojourn._io.saved.model import model_record, read_model
from sojourn._io.saved.network import network_record, read_network
from sojourn._io.saved.records import at, number, plain
from sojourn._io.saved.rules import read_rules, rules_record
from sojourn._lang.description import Description
from sojourn._lang.expr import Expr, ExprLike, as_expr
from sojourn._lang.objectives import Average, Discounted, Horizon, Objective, Reach, Stopping, Total, resolved
from sojourn._lang.rewriting import let_spill


def write_result(result: Result, path: str) -> None:
    solved, description = result._solved, result._description
    solution, built, wiring = solved.solution, solved.built, description.wiring
    order = built.order_with_stages
    sign = -1.0 if description.maximize else 1.0
    uncapped = replace(description.untruncated or description, limits=description.limits)
    writer = Writer()
    expressions = ExpressionWriter(writer)
    document = records.Document(
        format=records.FORMAT,
        version=records.VERSION,
        model=model_record(uncapped, expressions, writer),
        rules=rules_record(description.rules, expressions, writer) if description.rules else None,
        objective=_objective_record(solved.objective, expressions, writer),
        automatic_truncation=_growth_record(description, result._growth, writer),
        constraints=[
            records.Constraint(c.constraint, plain(c.value), plain(c.shadow_price)) for c in result.constraints
        ],
        charges=[_charge_record(term, expressions, writer) for term in result._charges],
        answer=records.Answer(
            headline=plain(description.reported(solution.headline)),
            lower=plain(result.bounds[0]),
            upper=plain(result.bounds[1]),
            converged=result.converged,
            out_of_time=solution.out_of_time,
            tol=plain(solved.tol),
            tie_slack=plain(solution.tie_slack),
            states=writer.add("states", built.points(order)),
            values=writer.add("values", 0.0 + sign * solution.values[order]),
            gains=None if solution.gains is None else writer.add("gains", 0.0 + sign * solution.gains[order]),
            policy=writer.add("policy", solved.alternatives()[order]),
            limits=limits_records(solved, writer),
            changes=changes_record(solved, expressions, writer) if isinstance(solved, TimedSolved) else None,
            stage_rows=built.mdp.size - built.mdp.timed_size,
        ),
        stats=records.Stats(*(getattr(result.stats, name) for name in records.Stats.__struct_fields__)),
        network=None
        if wiring is None
        else network_record(wiring.written, wiring.rules, wiring.left_open, expressions, writer),
        expressions=expressions.nodes,
        features=sorted(writer.features),  # Last, since writing the other fields gathers them.
    )
    writer.write(path, document)


def _charge_record(term: Term, expressions: ExpressionWriter, writer: Writer) -> records.Charge:
    weight, of = term
    if not isinstance(of, Firing):
        return records.Charge(weight, expressions.add(of))
    if of.of is not None:
        writer.features.add("sums")
    return records.Charge(weight, None, of.event, of.choice, expressions.optional(of.of))


def _read_charge(record: records.Charge, nodes: Sequence[Expr]) -> Term:
    if record.mean is not None:
        return Term(record.weight, at(nodes, record.mean))
    return Term(record.weight, Firing(record.event, record.choice, None if record.of is None else at(nodes, record.of)))


def read_result(document: records.Document, reader: Reader) -> Result:
    description, nodes = read_model(document, reader)
    if document.rules is not None:
        description = hold(description, read_rules(document.rules, nodes, reader), "the rules")
    if document.network is not None:
        description = replace(description, wiring=read_network(document.network, description, nodes, reader))
    growth = None
    if document.automatic_truncation is not None:
        description, growth = _read_growth(document.automatic_truncation, description, document.stats)
    objective = resolved(_read_objective(document.objective, nodes), description)
    standings = tuple(Standing(c.constraint, number(c.value), number(c.shadow_price)) for c in document.constraints)
    charges = tuple(_read_charge(each, nodes) for each in document.charges)
    solved = _read_answer(document.answer, document.stats, description, objective, nodes, reader)
    return Result(solved, growth, standings, charges or charges_from_text(standings, description))


def _read_answer(
    answer: records.Answer,
    stats: records.Stats,
    description: Description,
    objective: Objective,
    nodes: Sequence[Expr],
    reader: Reader,
) -> Solved:
    count, width, decisions = stats.states, len(description.variables), len(description.decisions)
    if not has_state_count(description, count):
        raise Damaged(f"its model does not have the {count:,} states that it claims")
    count, width = count + answer.stage_rows, width + description.has_stages
    require_memory(count * (64 + 16 * width + 16 * decisions), f"a saved result of {count:,} states")
    sign = -1.0 if description.maximize else 1.0
    states = reader.array(answer.states, np.int32, (count, width))
    taken = reader.array(answer.policy, np.int32, (count, decisions))
    limits = read_limits(answer.limits, description, count, reader)
    fields: dict[str, Any] = {
        "headline": sign * float(answer.headline),
        "bounds": sorted((sign * float(answer.lower), sign * float(answer.upper))),
        "converged": answer.converged,
        "out_of_time": answer.out_of_time,
        "tie_slack": float(answer.tie_slack),
        "picks": with_splits(description, picks_for(description, taken), limits),
        "values": sign * reader.array(answer.values, np.float64, (count,)),
        **{name: value for name, value in msgspec.structs.asdict(stats).items() if name != "states"},
    }
    if answer.gains is not None:
        fields["gains"] = sign * reader.array(answer.gains, np.float64, (count,))
    if is_timed(description, objective) != (answer.changes is not None):
        raise Damaged("its policy and its model disagree on whether the time matters")
    if answer.changes is not None:
        fields |= read_changes(answer.changes, fields["picks"], description, objective, nodes, reader)
    solved = (Solved if answer.changes is None else TimedSolved).restore(
        description, objective, float(answer.tol), fields
    )
    built = solved.built
    if built.mdp.timed_size != stats.states or not np.array_equal(built.points(built.order_with_stages), states):
        raise Damaged("its states are not those of its model")
    check_limits(solved, limits)
    return solved


def _objective_record(objective: Objective, expressions: ExpressionWriter, writer: Writer) -> records.AnyObjective:
    if isinstance(objective, Stopping):
        writer.features.add("reach")
        goal, avoid, within = objective.reach.goal, objective.reach.avoid, objective.reach.within

        def place(condition: ExprLike | str) -> int | str:
            return condition if isinstance(condition, str) else expressions.add(as_expr(condition))

        return records.Reach(
            place(goal), None if avoid is None else place(avoid), None if within is None else plain(within)
        )
    match objective:
        case Average():
            return records.Average()
        case Discounted(rate=rate, factor=factor):
            return records.Discounted(*(None if value is None else plain(value) for value in (rate, factor)))
        case Total(until=str(label)):
            return records.Total(until_label=label)
        case Total(until=until):
            return records.Total(None if until is None else expressions.add(as_expr(until)))
        case Horizon(steps=None, rate=rate, terminal=terminal):
            return records.Duration(objective._length, plain(rate), expressions.add(as_expr(terminal)))
        case Horizon(steps=steps, factor=factor, terminal=terminal):
            return records.Horizon(int(steps or 0), plain(factor), expressions.add(as_expr(terminal)))


def _read_objective(record: records.AnyObjective, nodes: Sequence[Expr]) -> Objective | Reach:
    def condition(place: int | str) -> Expr | str:
        return place if isinstance(place, str) else at(nodes, place)

    match record:
        case records.Reach(goal, avoid, within):
            return Reach(
                condition(goal), None if avoid is None else condition(avoid), None if within is None else number(within)
            )
        case records.Average():
            return Average()
        case records.Discounted():
            return Discounted(**{k: number(v) for k, v in msgspec.structs.asdict(record).items() if v is not None})
        case records.Total(until, label):
            return Total(label if until is None else at(nodes, until))
        case records.Duration(time, rate, terminal):
            return Horizon(time=number(time), rate=number(rate), terminal=at(nodes, terminal))
        case records.Horizon(steps, factor, terminal):
            return Horizon(steps, number(factor), at(nodes, terminal))


def _growth_record(
    description: Description, growth: Growth | None, writer: Writer
) -> records.AutomaticTruncation | None:
    if growth is None:
        return None
    writer.features.add("automatic-truncation")
    if description.spilling:
        writer.features.add("spilling")
    if description.keeping:
        writer.features.add("keeping")
    return records.AutomaticTruncation(
        keeping=sorted(description.keeping),
        spilling=[records.Spilling(*each) for each in description.spilling.items()],
        written_limits=len((description.untruncated or description).limits),
        error=plain(growth.error),
        boundary_mass=None if growth.boundary_mass is None else plain(growth.boundary_mass),
        complaint=growth.complaint,
        bounds=None if growth.bounds is None else (plain(growth.bounds[0]), plain(growth.bounds[1])),
    )


def _read_growth(
    record: records.AutomaticTruncation, description: Description, stats: records.Stats
) -> tuple[Description, Growth]:
    if record.written_limits > len(description.limits):
        raise Damaged("it has fewer limits than it says were written")
    mass = None if record.boundary_mass is None else number(record.boundary_mass)
    written = replace(description.copy(), limits=description.limits[: record.written_limits])
    truncated = replace(description, untruncated=written)
    greatest = {each.variable: each.greatest for each in record.spilling}
    let_spill(truncated, greatest, frozenset(record.keeping).intersection(greatest))
    bounds = None if record.bounds is None else (number(record.bounds[0]), number(record.bounds[1]))
    return truncated, Growth(number(record.error), mass, stats.build_seconds, record.complaint, bounds)
