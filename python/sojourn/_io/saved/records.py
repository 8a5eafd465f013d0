"""The JSON of a saved result, as types. They are used for writing, and msgspec checks a file against them.

To save something new, add a field with a default, or a record to a union, and name it in `FEATURES`: a reader that
does not know the name then refuses the file. To change an existing field, raise `VERSION` and still read the old form.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Literal, TypeAlias, TypeVar, Union, get_args

from msgspec import Meta, Struct, defstruct

from sojourn._io.saved.archive import Damaged
from sojourn._lang.expr import COMPARISONS
from sojourn._lang.rules import Kind

FORMAT = "sojourn-result"
APPROXIMATION = "sojourn-approximation"
VERSION = 2
FEATURES = frozenset(
    {
        "arrays",
        "parameters",
        "rules",
        "automatic-truncation",
        "spilling",
        "keeping",
        "signals",
        "automatic-bins",
        "time",
        "draws",
        "amounts",
        "stages",
        "reachable",
        "reach",
        "sums",
        "network",
    }
)

Place: TypeAlias = Annotated[int, Meta(ge=0)]  # In a list: that of the expressions, unless the field says otherwise.
Member: TypeAlias = str  # The name of an array in the zip.
Number: TypeAlias = bool | int | float | Literal["inf", "-inf", "nan"]
Word: TypeAlias = Annotated[str, Meta(pattern=r"^[ -~]*\Z")]

_Entry = TypeVar("_Entry")


def at(entries: Sequence[_Entry], place: int) -> _Entry:
    """Return the entry that a field refers to."""
    if place >= len(entries):
        raise Damaged(f"a field refers to entry {place}, which does not exist")
    return entries[place]


def plain(value: float) -> Number:
    """Return the number as JSON can hold it. An integer stays one, and so do True and False."""
    if isinstance(value, int):
        return value if isinstance(value, bool) else int(value)
    return float(value) if math.isfinite(value) else "nan" if math.isnan(value) else "inf" if value > 0 else "-inf"


def number(value: Number) -> float:
    """Undo `plain`."""
    return float(value) if isinstance(value, str) else value


class Record(Struct, omit_defaults=True):
    """A field without a default must be in the file. A field at its default is left out."""


# Expressions.


class Node(Record, tag_field="op", tag=str.lower): ...


class Constant(Node):
    value: Number


class Variable(Node):
    variable: Place  # Among the model's variables.


class Parameter(Node):
    name: str


class Bins(Record):
    values: Member
    probabilities: Member
    positions: Member
    quantiles: Member


class Density(Record):
    edges: Member
    series: Member
    open: tuple[bool, bool]


class Signal(Node):
    name: str
    key: str
    values: Member
    probabilities: Member
    positions: Member
    quantiles: Member
    declared: Bins | None = None  # With "automatic-bins", as is one of the next two.
    density: Density | None = None
    atoms: Bins | None = None


class Source(Node):
    """What tells a draw from all others. That of a tabulated one has its values, over their probabilities."""

    key: str
    table: Member | None = None


class Amount(Node):
    name: str
    key: str
    values: list[int]


class Lookup(Node):
    of: list[Place]
    table: Member
    condition: bool


class Interpolate(Node):
    of: tuple[Place]
    table: Member


class Schedule(Node):
    values: Member
    starts: Member
    period: float
    repeats: bool
    condition: bool


class Count(Node):
    what: Literal["waiting", "busy", "blocked", "serving"]
    names: Annotated[list[str], Meta(min_length=1, max_length=2)]


class Operation(Node):
    of: Sequence[Place]


_OPERANDS = {
    **dict.fromkeys(["negate", "abs", "exp", "log", "sqrt", "invert"], 1),
    **dict.fromkeys(["add", "subtract", "multiply", "divide", "floor_divide", "modulo", "power"], 2),
    **dict.fromkeys(["minimum", "maximum", "both", "either", *COMPARISONS], 2),
    "where": 3,
    "draw": 1,
    "poisson": 2,
    "binomial": 3,
}
OPERATIONS: dict[str, type] = {
    op: defstruct(op, [("of", Annotated[list[Place], Meta(min_length=count, max_length=count)])], bases=(Operation,))
    for op, count in _OPERANDS.items()
}


# Rules.


class Rule(Record, tag_field="kind", tag=str.lower): ...


class Named(Rule):
    name: str


class Compound(Rule):
    of: list[Place]  # Among the rules.
    terms: list[Place]


class Table(Compound):
    variables: list[str]
    states: Member
    entries: Member


COMPOUNDS: dict[str, type] = {
    kind: defstruct(kind, [], bases=(Compound,)) for kind in get_args(Kind) if kind != "table"
}

_Special: TypeAlias = (
    Constant | Variable | Parameter | Signal | Source | Amount | Lookup | Interpolate | Schedule | Count
)
if TYPE_CHECKING:
    AnyNode: TypeAlias = _Special | Operation
    AnyRule: TypeAlias = Named | Compound
else:
    AnyNode = Union[(_Special, *OPERATIONS.values())]
    AnyRule = Union[(Named, Table, *COMPOUNDS.values())]


class Held(Record):
    decision: str
    rule: Place  # Among the rules.


class Rules(Record):
    nodes: list[AnyRule]
    held: list[Held]


# The model.


class Declaration(Record):
    name: str
    min: int | None
    max: int | None
    start: int
    key: str


class Setting(Record):
    name: str
    value: float


class Limit(Record):
    condition: Place
    truncation: bool


class Change(Record):
    variable: Place  # Among the model's variables.
    value: Place


class Effect(Record):
    name: str
    step: list[Change]
    to: list[Change]
    when: Place | None
    cost: Place | None


class Choice(Effect):
    by_signal: Place | None = None


class Event(Effect):
    rate: Place
    choices: list[Choice]
    signal: Place | None = None


class Activity(Record):
    costs: list[Place]
    events: list[Event]


class Option(Activity):
    name: str
    when: Place | None


class Control(Record):
    name: str
    options: list[Option]


class Decision(Record):
    name: str
    alternatives: list[str]


class Labels(Record):
    names: list[str]
    sizes: Member
    states: Member


class Mask(Record):
    """A label as version 1 holds it."""

    name: str
    states: Member


class Arrays(Record):
    first_pair: Member
    action: Member
    cost: Member
    row: Member
    row_start: Member
    target: Member
    rate: Member
    labels: Labels | list[Mask]


class Model(Activity):
    maximize: bool
    clock: str
    variables: list[Declaration]
    parameters: list[Setting]
    limits: list[Limit]
    controls: list[Control]
    decisions: list[Decision]
    arrays: Arrays | None
    stages: list[Event] = []
    states: str = "all"


# A network.


class Time(Record):
    mean: Place
    cv: Annotated[float, Meta(ge=0)]
    most_phases: Annotated[int, Meta(ge=1, le=100)] | None
    kind: Annotated[str, Meta(pattern=r"^(gamma|sample|quantiles)\Z")]
    values: Member | None


class Way(Record):
    share: Place
    queues: tuple[str, ...]
    blocked: Place | None


class Queue(Record):
    present: Place
    arrivals: Place
    cost: Place
    waiting_cost: Place
    abandon_cost: Place
    lost_cost: Place
    patience: Time | None
    admission: bool


class Pool(Record):
    name: str
    servers: Place
    fewest: Annotated[int, Meta(ge=0)]
    most: Annotated[int, Meta(ge=1, le=10**6)]
    preemptive: bool
    idling: bool


class Service(Record):
    pool: str
    name: str
    queue: str
    time: Time
    ways: Annotated[list[Way], Meta(min_length=1)]
    decision: str | None
    full: str | None
    cost: Place
    phases: list[Place]


class Inflow(Record):
    name: str
    rate: Place
    ways: Annotated[list[Way], Meta(min_length=1)]
    decision: str | None


class Room(Record):
    size: int
    queues: tuple[str, ...]


class Displacement(Record):
    queue: str
    by: str
    then: str | None
    cost: Place


class Network(Record):
    written: Model  # What the user has added.
    queues: list[Queue]
    pools: list[Pool]
    services: list[Service]
    sources: list[Inflow]
    rooms: list[Room]
    displacements: list[Displacement]
    rules: Rules
    left_open: list[str]


# The question and its answer.


class Objective(Record, tag_field="kind", tag=str.lower): ...


class Average(Objective): ...


class Discounted(Objective):
    rate: Number | None = None
    factor: Number | None = None


class Total(Objective):
    until: Place | None = None
    until_label: str | None = None


class Horizon(Objective):
    steps: int
    factor: Number
    terminal: Place


class Duration(Objective):
    """A horizon in continuous time."""

    time: Number
    rate: Number
    terminal: Place


class Reach(Objective):
    goal: Place | str  # Or a label.
    avoid: Place | str | None = None
    within: Number | None = None


AnyObjective: TypeAlias = Average | Discounted | Total | Horizon | Duration | Reach


class Spilling(Record):
    variable: str
    greatest: int


class AutomaticTruncation(Record):
    keeping: list[str]
    spilling: list[Spilling]
    written_limits: Place
    error: Number
    boundary_mass: Number | None
    complaint: str
    bounds: tuple[Number, Number] | None = None  # Proven for the model without these limits, as costs.


class Constraint(Record):
    constraint: str
    value: Number
    shadow_price: Number


class Charge(Record):
    """A term of a constraint, at its shadow price: the mean of an expression, or else the rate of an event."""

    weight: float
    mean: Place | None = None
    event: str = ""
    choice: str | None = None
    of: Place | None = None


class BinRanges(Record):
    event: int
    states: Member
    choices: Member
    ends: Member


class Changes(Record):
    """How the policy changes after time 0. Change k has the rows from `ends[k - 1]` to before `ends[k]`."""

    length: float
    grid: Place | None  # A schedule, whose value is the number of changes so far.
    ends: Member
    states: Member
    policy: Member


class Answer(Record):
    headline: Number
    lower: Number
    upper: Number
    converged: bool
    out_of_time: bool
    tol: Number
    tie_slack: Number
    states: Member
    values: Member
    gains: Member | None
    policy: Member
    limits: list[BinRanges] = []
    changes: Changes | None = None
    stage_rows: Place = 0  # The rows after the timed states. With any, `states` has the stage counter as a last column.


class Stats(Record):
    states: Annotated[int, Meta(gt=0, lt=2**31)]
    method: Word
    iterations: Annotated[int, Meta(ge=0, le=2**63 - 1)]
    build_seconds: float
    solve_seconds: float
    threads: Annotated[int, Meta(ge=0, lt=2**31)]
    isa: Word


class Heading(Record):
    """What every version begins with, and is read first."""

    format: str
    version: Annotated[int, Meta(ge=1)]
    features: list[str]


class Document(Heading):
    model: Model
    rules: Rules | None
    objective: AnyObjective
    automatic_truncation: AutomaticTruncation | None
    constraints: list[Constraint]
    answer: Answer
    stats: Stats
    expressions: list[AnyNode]
    charges: list[Charge] = []
    network: Network | None = None


class Approximation(Heading):
    model: Model | None
    network: Network | None
    rules: Rules
    gains: Member
    levels: dict[str, tuple[int, int, int]]
    title: str
    facts: list[tuple[str, str]]
    expressions: list[AnyNode]
