"""How Sojourn's own objects enter the digest of a checkpoint.

What is written here is a stored format: a change to a tag, a label or the order of fields orphans users' checkpoints.

- When a class is moved or renamed, change the import and keep its tag.
- When an attribute is renamed, change its path and keep its place and its label.
- List a new field in `added`, with the default at which the object means what it did before. It enters the digest
  only at other values, and then under its name. If it cannot change an answer, list it in `ignored`.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from operator import attrgetter
from typing import Any

from sojourn._analysis.constraints.language import Constraint, Firing, Measure, Term
from sojourn._analysis.constraints.runner import Standing
from sojourn._analysis.time import Start
from sojourn._analysis.truncation import Truncation
from sojourn._api.estimate import Estimate
from sojourn._api.network_policy import NetworkPolicy
from sojourn._api.policy import Policy
from sojourn._api.result import Result, Stats
from sojourn._api.simulate import Simulation
from sojourn._api.timed_policy import MomentPolicy
from sojourn._api.transient import Transient
from sojourn._engine import Experiment, Observed, TimedPicks
from sojourn._io.pairs import Labels
from sojourn._io.uniformised import Uniformised
from sojourn._lang.description import Activity, Arrays, Description, Effect, EventData, Limit
from sojourn._lang.draws import Amount, Source
from sojourn._lang.expr import Expr, Parameter, Variable, walk
from sojourn._lang.model import Control, Event, Model, Option
from sojourn._lang.network import Pool, Queue, Wiring, parts
from sojourn._lang.network.durations import Duration
from sojourn._lang.objectives import Average, Discounted, Horizon, Reach, ReachEver, ReachWithin, Total
from sojourn._lang.rules import Rule, Table, _WithFallback, _Written
from sojourn._lang.schedules import Schedule
from sojourn._lang.signals import Bins, Signal
from sojourn.formulas import Measures


@dataclass(frozen=True)
class Verbatim:
    """Plain data that enters the digest as it stands, without being reduced."""

    content: object


@dataclass(frozen=True)
class Encoding:
    """The fields of one class that a digest reads, and how it lays them out."""

    fields: tuple[str, ...]  # Paths of attributes.
    layout: Callable[..., object]  # It takes their values.
    added: Mapping[str, object] = field(default_factory=dict)  # By attribute, its default, which is plain data.
    ignored: str = ""  # Names of attributes, with spaces between.

    def read(self, value: object) -> list[Any]:
        return [attrgetter(path)(value) for path in self.fields]

    def write(self, value: object, fields: list[Any]) -> object:
        changed = [
            [name, found]
            for name, default in self.added.items()
            # Types are compared first, since `==` gives no bool for an expression or an array.
            if type(found := getattr(value, name)) is not type(default) or found != default
        ]
        written = self.layout(*fields)
        return [Verbatim("added"), written, changed] if changed else written


def encode(value: object, version: int) -> object | None:
    """Return the data that stands for one of Sojourn's objects, or None if its class has no encoding."""
    if isinstance(value, Expr):
        return _expression(value, version)
    encoding = encoding_of(type(value))
    return None if encoding is None else encoding.write(value, encoding.read(value))


def encoding_of(kind: type) -> Encoding | None:
    """Return the encoding of a class, if it has one."""
    if kind in ENCODINGS:
        return ENCODINGS[kind]
    if kind.__module__.startswith("sojourn.models."):
        return ENCODINGS.get(f"{kind.__module__.split('.')[2]}.{kind.__name__}")
    # Any other subclass may hold data of its own, and is read as the user's other objects are.
    return next((ENCODINGS[base] for base in kind.__mro__ if base in _INHERITED), None)


def _expression(root: Expr, version: int) -> object:
    """List the nodes, with operands given by their places, so that a deep expression needs no recursion."""
    places: dict[int, int] = {}
    nodes = []
    for node in walk(root):
        places[id(node)] = len(places)
        encoding = next(ENCODINGS[base] for base in type(node).__mro__ if base in ENCODINGS)
        op, value, operands, *rest = encoding.read(node)
        nodes.append(encoding.write(node, [op, value, [places[id(operand)] for operand in operands], *rest]))
        if version > 2 and isinstance(node, Signal) and node._law is not None:  # Version 2 knew only fixed bins.
            nodes.append(Verbatim("automatic"))
    return nodes


def _node(
    *, min: str = "", max: str = "", start: str = "", number: str = "", bins: str = "", ignored: str = ""
) -> Encoding:
    """Encode `[op, value, operands, [min, max, start, number]]`, with None for what the node lacks, then any bins."""
    numbers = (min, max, start, number)

    def layout(op: str, value: object, operands: list[int], *own: object) -> object:
        rest = iter(own)
        written = [next(rest) if path else None for path in numbers]
        return [Verbatim(op), value, Verbatim(operands), Verbatim(written), *rest]

    return Encoding(
        ("_op", "_value", "_operands", *filter(None, (*numbers, bins))), layout, ignored=f"_is_condition {ignored}"
    )


def _row(paths: str, **others: Any) -> Encoding:
    """Encode `[value, ...]`."""
    return Encoding(tuple(paths.split()), lambda *values: values, **others)


def _tagged(tag: str, paths: str, **others: Any) -> Encoding:
    """Encode `[tag, value, ...]`."""
    return Encoding(tuple(paths.split()), lambda *values: [Verbatim(tag), *values], **others)


def _labelled(tag: str, **paths: str) -> Encoding:
    """Encode `[tag, [[label, value], ...]]`."""
    return Encoding(tuple(paths.values()), lambda *values: [Verbatim(tag), dict(zip(paths, values, strict=True))])


# A result is known by its question, since its answer holds timings.
_QUESTION = "_solved.built.description _solved.objective _solved.tol"
_POLICY_CACHES = "_is_one_step _names _shorter _by_step _drawn"
_INHERITED = (Model, Result, Policy, Truncation)

ENCODINGS: dict[type | str, Encoding] = {
    Expr: _node(),
    Variable: _node(min="min", max="max", start="start", ignored="_index _key"),
    Parameter: _node(number="_number"),
    Signal: _node(bins="_declared", ignored="_key _memo _means _cells _bins _law"),
    Schedule: Encoding(
        ("_op", "_value", "_operands", "_values", "_starts", "_period", "_repeats"),
        lambda op, _text, _operands, *own: [Verbatim(op), *own],
        ignored="_is_condition",
    ),
    Source: _node(bins="_table", ignored="_key"),
    Amount: _node(bins="_values", ignored="_key"),
    Bins: _tagged("Bins", "values probabilities positions quantiles"),
    # Models.
    Model: Encoding(("_description",), lambda description: description, ignored="_activity _place _control"),
    Description: _tagged(
        "Description",
        "maximize clock variables parameters limits free controls decisions arrays untruncated spilling keeping rules",
        added={"stages": [], "states": "all", "layout": None, "wiring": None},
    ),
    Limit: _row("condition artificial"),
    Activity: _tagged("Activity", "when costs events"),
    EventData: _tagged(
        "EventData", "name rate effect choices signal", added={"amount": None, "draw_pattern": ()}, ignored="draws"
    ),
    Effect: _row("step to when cost by_signal"),
    Arrays: _tagged("Arrays", "first_pair action cost row row_start target rate action_names labels"),
    Labels: _labelled("_Labels", _members="_members", _states="_states"),
    Event: _labelled("Event", _owner="_owner", _data="_data"),
    Control: _labelled("Control", _description="_description", _name="_name"),
    Option: _labelled(
        "Option", _description="_description", _activity="_activity", _place="_place", _control="_control"
    ),
    # Networks.
    parts.Count: _node(ignored="_what _names"),
    Duration: _tagged("Duration", "_mean _cv _most_phases _kind _values"),
    parts.Layout: _tagged("Layout", "queues pools services sources rooms displacements"),
    parts.QueueData: _row("name present arrivals cost waiting_cost patience abandon_cost lost_cost admission"),
    parts.PoolData: _row("name servers fewest most preemptive idling"),
    parts.Service: _row("pool name queue time ways decision full cost phases"),
    parts.Way: _row("share queues blocked"),
    parts.Source: _row("name rate ways decision"),
    parts.Room: _row("size queues"),
    parts.Displacement: _row("queue by then cost"),
    Wiring: _tagged("Wiring", "written rules left_open", ignored="layout"),
    Queue: _tagged("Queue", "_present"),
    Pool: _tagged("Pool", "_network _name"),
    NetworkPolicy: _row("_plain", ignored=f"_solved _wiring {_POLICY_CACHES}"),
    # Objectives and constraints.
    Average: _tagged("Average", ""),
    Discounted: _tagged("Discounted", "rate factor"),
    Total: _tagged("Total", "until"),
    Horizon: _tagged("Horizon", "steps factor terminal", added={"time": None, "rate": 0}),
    Reach: _tagged("Reach", "goal avoid within"),
    ReachEver: _row("reach", ignored="until goal stop"),
    ReachWithin: _row("reach steps", ignored="factor terminal time rate goal stop"),
    Firing: _row("event choice", added={"of": None}),
    Term: _row("weight of"),
    Measure: _labelled("Measure", _terms="_terms"),
    Constraint: _tagged("Constraint", "_terms _sign _limit"),
    # Rules.
    Rule: _tagged("Rule", "_kind _parts _terms _table"),
    Table: _tagged("Table", "variables states entries"),
    _Written: _tagged("_Written", "rules"),
    _WithFallback: _tagged("_WithFallback", "_first _second"),
    # Answers.
    Result: _row(
        _QUESTION, ignored="_standings _charges _constraints _growth _built _solution _description _known_waits"
    ),
    Policy: _row(_QUESTION, ignored=_POLICY_CACHES),
    MomentPolicy: _row(
        "_whole.built.description _whole.objective _whole.tol _time", ignored=f"_solved {_POLICY_CACHES}"
    ),
    Transient: _row("_description _policy _start _times _tol", ignored="_found"),
    TimedPicks: _tagged("TimedPicks", "first grid ends states picks"),
    Start: _row("points probabilities"),
    Truncation: _row(_QUESTION, ignored="_growth _is_constrained"),
    Standing: _tagged("Standing", "constraint value shadow_price"),
    Stats: _tagged("Stats", "states method iterations build_seconds solve_seconds threads isa"),
    Simulation: replace(
        _labelled("Simulation", _description="_description", _experiment="_experiment", _observed="_observed"),
        ignored="_runs",
    ),
    Experiment: _row("time warmup replications seed recorded"),
    Observed: _row("costs means rates firings"),
    Estimate: _labelled("Estimate", _samples="_samples"),
    Uniformised: _row("P cost rate states", ignored="actions start"),
    Measures: _tagged(
        "Measures",
        "in_system in_queue time_in_system time_in_queue throughput utilisation blocking",
        added={"abandoned": 0.0},
    ),
    # The published models import this package, so their classes are listed by package and name.
    "investigator.Parameters": _tagged(
        "Parameters",
        "first_step_rate back_office_rate final_step_rate slots interruption_rate interruption_service_rate "
        "back_office_servers idling threshold_share cap investigators pooled back_office_slots final_step_slots "
        "first_step_to_back_office first_step_to_final_step back_office_to_back_office back_office_to_final_step "
        "final_step_to_back_office final_step_to_final_step",
        added={
            "investigator_slots": None,
            "preemptive": True,
            "arrival_rate": None,
            "reneging_rate": 0.1,
            "abandonment_cost": 1.0,
            "holding_costs": (0.0, 0.0, 0.0),
            "horizon": None,
        },
    ),
    "referral.Parameters": _tagged(
        "Parameters",
        "agents arrival_rate lower_service_rate upper_service_rate lower_room upper_room lower_holding_cost "
        "upper_holding_cost lower_balking_cost upper_balking_cost prior false_positive_cost false_negative_cost "
        "lower_shapes upper_shapes lower_moments upper_moments shared presumed_band green_level switching_level "
        "lower_limit upper_limit bins",
        added={"loads": (0.5, 0.55, 0.6, 0.65, 0.7, 0.75, 0.8, 0.85, 0.9, 0.95)},
    ),
    "referral.Rebalancing": _tagged("Rebalancing", "pairs levels costs totals_by_level"),
    "telehealth.Parameters": _tagged(
        "Parameters",
        "nurses physicians backlog triage_rate solo_rate joint_rate triage_cost solo_cost joint_cost compulsory_share "
        "threshold",
    ),
    "triage.Parameters": _tagged(
        "Parameters",
        "arrival_rate triage_time new_service_time urgent_service_time routine_service_time urgent_share urgent_cost "
        "routine_cost sensitivity specificity preemptive reduced capacity discount_rate",
    ),
    "emergency.Parameters": _tagged(
        "Parameters",
        "arrival_rates visit_rates exit_chances risks test_rate test_servers capacity idling clearing available "
        "in_tests",
    ),
    "emergency.WaitingRoom": _tagged(
        "WaitingRoom", "arrival_rates service_times scvs risks urgent_error nonurgent_error simple_error complex_error"
    ),
    "emergency.Department": _tagged(
        "Department",
        "arrival_rate arrival_curve cycle_hours urgent_share complex_share complex_visits triage_minutes threshold "
        "urgent_error nonurgent_error simple_error complex_error preparation_minutes simple_visit_minutes "
        "complex_visit_minutes test_minutes complex_test_ratio test_after_last discharge_minutes risks "
        "bed_risk_ratio beds physicians night_physicians day_shift patients_per_physician design random_order "
        "stream_beds stream_physicians lean",
        added={"order": None, "physician_order": None},
    ),
    "emergency.Label": _tagged("Label", "arrival_rate service_time scv risk"),
    "emergency.Performance": _labelled(
        "Outcome",
        event_rate="event_rate",
        stay_minutes="stay_minutes",
        wait_minutes="wait_minutes",
        wait_minutes_by_class="wait_minutes_by_class",
        beds_in_use="beds_in_use",
        physicians_busy="physicians_busy",
        clear_mornings="clear_mornings",
    ),
    "emergency.Gains": _row("event_rate stay_minutes"),
    "emergency.Split": _row("department table"),
}
