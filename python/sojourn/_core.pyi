"""The C++ engine. All amounts are costs, and vectors are in the engine's own order of the states."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sojourn._lang.expr import Expr

_Floats: TypeAlias = NDArray[np.float64]
_Ints32: TypeAlias = NDArray[np.int32]
_Ints64: TypeAlias = NDArray[np.int64]

class Clock:
    __members__: ClassVar[dict[str, Clock]]

class Method:
    __members__: ClassVar[dict[str, Method]]

class GraphSpec: ...

class Graph:
    """Expressions as nodes, in which operands come first and equal subtrees are one."""

    def add(self, root: Expr | None, /) -> int:
        """Return the number of the expression's node, or -1 for None."""
    def add_at_values(self, roots: list[Expr | None], values: Sequence[int], /) -> list[list[int]]:
        """Return, by value, the same for expressions whose one amount has that value."""
    def spec(self) -> GraphSpec: ...
    def __len__(self) -> int: ...

class Expression:
    def __init__(self, graph: GraphSpec, root: int, /) -> None: ...

class Variable:
    def __init__(self, name: str, min: int, max: int | None, start: int, /) -> None: ...

class Limit:
    def __init__(self, condition: int, artificial: bool, /) -> None: ...

class DrawKind:
    __members__: ClassVar[dict[str, DrawKind]]

class Draw:
    def __init__(
        self, kind: DrawKind, name: str, first: int, second: int, values: list[float], probabilities: list[float], /
    ) -> None: ...

class Chance:
    def __init__(self, draws: Sequence[Draw], cost: int, updates: Sequence[tuple[int, int, bool]], /) -> None: ...

class Stage:
    def __init__(self, name: str, next_if_idle: int, must_fire: bool, /) -> None: ...

class States:
    __members__: ClassVar[dict[str, States]]

class Branch:
    def __init__(
        self,
        name: str,
        alternative: int,
        when: int,
        cost: int,
        updates: Sequence[tuple[int, int, bool]],
        chance: Chance | None,
        /,
    ) -> None: ...

class Signal:
    def __init__(self, probabilities: _Floats, costs: Sequence[_Floats], /) -> None: ...
    def pieces(self) -> list[tuple[int, list[int]]]: ...

class Crossing:
    def __init__(self, shape: _Floats, turns: _Ints32, levels: Sequence[int], /) -> None: ...

class SignalTests:
    def __init__(
        self,
        values: _Floats,
        positions: _Floats,
        quantiles: _Floats,
        crossings: Sequence[Crossing],
        differences: Sequence[int],
        smooth: bool,
        /,
    ) -> None: ...

class Event:
    def __init__(
        self,
        name: str,
        rate: int,
        when: int,
        decision: int,
        branches: Sequence[Branch],
        signal: Signal | None,
        tests: SignalTests | None,
        nearby_rate: int,
        stage: int,
        is_stage: bool,
        amount: str,
        /,
    ) -> None: ...

class Option:
    def __init__(self, name: str, when: int, cost: int, events: Sequence[Event], /) -> None: ...

class Control:
    def __init__(self, decision: int, options: Sequence[Option], /) -> None: ...

class RuleKind:
    __members__: ClassVar[dict[str, RuleKind]]

class RuleTable:
    def __init__(self, variables: Sequence[int], states: _Ints32, entries: _Ints32, /) -> None: ...

class Rule:
    def __init__(
        self, kind: RuleKind, alternative: int, parts: Sequence[Rule], terms: Sequence[int], table: RuleTable | None, /
    ) -> None: ...

class Decision:
    def __init__(self, name: str, alternatives: Sequence[str], rule: Rule | None, /) -> None: ...

class ExplicitModel:
    def __init__(
        self,
        first_pair: _Ints64,
        action: _Ints32,
        cost: _Floats,
        row: _Ints64,
        row_start: _Ints64,
        target: _Ints32,
        rate: _Floats,
        /,
    ) -> None: ...

class ModelSpec:
    def __init__(
        self,
        clock: Clock,
        maximize: bool,
        graph: GraphSpec,
        variables: Sequence[Variable],
        limits: Sequence[Limit],
        cost: int,
        events: Sequence[Event],
        controls: Sequence[Control],
        decisions: Sequence[Decision],
        arrays: ExplicitModel | None,
        stages: Sequence[Stage],
        states: States,
        /,
    ) -> None: ...

class Context:
    def __init__(
        self, threads: int, max_seconds: float, watcher: Callable[[str, float, float, float], None] | None, /
    ) -> None: ...
    @property
    def threads(self) -> int: ...
    @property
    def seconds(self) -> float: ...
    @property
    def out_of_time(self) -> bool: ...

class Mdp:
    @property
    def size(self) -> int: ...
    @property
    def timed_size(self) -> int: ...
    @property
    def start(self) -> int: ...
    @property
    def build_seconds(self) -> float: ...
    def rank(self, state: Sequence[int], /) -> int: ...
    def unrank(self, order: _Ints32, context: Context, /) -> _Ints64: ...
    def declared_order(self, context: Context, /) -> _Ints32: ...
    def tabulate(self, expression: Expression, what: str, context: Context, weights: _Floats | None, /) -> _Floats: ...
    def blocking_truncations(self, context: Context, /) -> NDArray[np.uint64]: ...

class Average: ...

class Discounted:
    def __init__(self, rate: float | None, factor: float | None, /) -> None: ...

class Total:
    def __init__(self, until: Expression | None, terminal: Expression | None, /) -> None: ...

class Horizon:
    def __init__(self, steps: int, factor: float, terminal: Expression | None, until: Expression | None, /) -> None: ...

_Objective: TypeAlias = Average | Discounted | Total | Horizon

class Stats:
    method: str
    iterations: int
    solve_seconds: float
    threads: int
    isa: str

class Solution:
    headline: float
    bounds: tuple[float, float]
    converged: bool
    out_of_time: bool
    tie_slack: float
    values: _Floats
    gains: _Floats | None
    picks: _Ints32 | None
    def __init__(self, mdp: Mdp, objective: _Objective, /) -> None: ...
    @property
    def stats(self) -> Stats: ...
    def decide(self, state: int, /) -> list[int]: ...
    def long_run_distribution(self, context: Context, ends: _Floats | None, rough: bool) -> _Floats: ...
    def all_alternatives(self, context: Context, /) -> _Ints32: ...

class PointRows:
    def __init__(self, spec: ModelSpec, points: _Ints64, /) -> None: ...
    @property
    def rates(self) -> _Floats: ...
    @property
    def impulses(self) -> _Floats: ...
    @property
    def targets(self) -> _Ints64: ...
    @property
    def least_costs(self) -> _Floats: ...
    @property
    def is_ruled(self) -> list[bool]: ...
    @property
    def well_defined(self) -> bool: ...
    def least_drift(self, amounts: _Floats, /) -> tuple[_Floats, _Floats]: ...

class PassageOptions:
    def __init__(
        self, discount_rate: float, discount_factor: float, tail: float, stopped: NDArray[np.uint8] | None, /
    ) -> None: ...

class Follower:
    def __init__(
        self, mdp: Mdp, picks: _Ints32, vector: _Floats, options: PassageOptions, context: Context, /
    ) -> None: ...
    def vector(self) -> _Floats: ...
    def change(self, states: _Ints32, picks: _Ints32, /) -> None: ...
    def backward(self, duration: float, with_costs: bool, context: Context, /) -> tuple[float, float, float]: ...
    def forward(self, duration: float, times: _Floats | None, firings: _Floats | None, context: Context) -> float: ...

class Induction:
    def __init__(
        self, terminal: _Floats, options: PassageOptions, length: float, absolute: float, relative: float, /
    ) -> None: ...
    def cross(self, mdp: Mdp, begin: float, end: float, context: Context, /) -> None: ...
    def restart(self, lower: _Floats, upper: _Floats, /) -> None: ...
    def lower(self) -> _Floats: ...
    def upper(self) -> _Floats: ...
    def error(self) -> tuple[float, float, float]: ...
    def sweeps(self) -> int: ...
    def picks(self) -> _Ints32: ...
    def changes(self) -> tuple[_Floats, _Ints64, _Ints32, _Ints32]: ...

def optimistic_values(
    mdp: Mdp, terminal: _Floats, duration: float, options: PassageOptions, context: Context, /
) -> _Floats: ...
def build_for_all(pieces: Sequence[ModelSpec], context: Context, /) -> Mdp: ...
def rebuild(mdp: Mdp, spec: ModelSpec, context: Context, /) -> Mdp: ...
def max_exit_rate(mdp: Mdp, /) -> float: ...
def active_isa() -> str: ...
def are_states(spec: ModelSpec, points: _Ints64, /) -> NDArray[np.uint8]: ...
def successor_table(
    mdp: Mdp, spec: ModelSpec, slopes: Sequence[int], states: _Ints32, /
) -> tuple[NDArray[np.uint8], _Ints32, _Floats, _Floats, _Floats, _Floats, _Floats, _Floats]: ...
def variable_ranges(
    graph: GraphSpec, variables: Sequence[Variable], limits: Sequence[Limit], /
) -> list[tuple[float, float]]: ...
def require_memory(bytes: float, what: str, /) -> None: ...
def expand(
    mdp: Mdp, copies: float, context: Context, /
) -> tuple[_Ints64, _Ints32, _Floats, _Ints64, _Ints32, _Floats, int]: ...
def ruled_shares(solution: Solution, state: int, seen: Sequence[float], /) -> list[list[tuple[int, float]]]: ...
def cost_paid(solution: Solution, spec: ModelSpec, times: _Floats, context: Context, /) -> float: ...
def outcome_table(
    mdp: Mdp, spec: ModelSpec, branch: int, states: _Ints32, /
) -> tuple[_Ints32, _Ints32, _Floats, _Floats]: ...
def firing_rates(solution: Solution, times: _Floats, context: Context, /) -> _Floats: ...
def evaluate(graph: GraphSpec, roots: list[int], points: _Ints64, /) -> _Floats: ...
def follow_rule(spec: ModelSpec, decision: int, points: _Ints64, available: _Floats, /) -> _Floats: ...
def follow_choices(spec: ModelSpec, event: int, points: _Ints64, available: _Floats, /) -> tuple[_Floats, _Floats]: ...
def signal_stretches(
    solution: Solution, decision: int, states: _Ints32, context: Context, /
) -> tuple[_Ints32, _Ints32, _Ints32, _Floats]: ...
def rank_all(mdp: Mdp, points: _Ints64, /) -> _Ints64: ...
def discounting(solution: Solution, /) -> tuple[float, float]: ...
def residual_range(solution: Solution, values: _Floats, context: Context, /) -> tuple[float, float]: ...
def passing_times(solution: Solution, context: Context, /) -> _Floats: ...
def occupation(solution: Solution, context: Context, /) -> _Floats: ...
def simulate(
    spec: ModelSpec,
    time: float,
    warmup: float,
    replications: int,
    seed: int,
    recorded: Sequence[Expression],
    calendar_variable: int,
    calendar_lengths: Sequence[float],
    context: Context,
    /,
) -> tuple[_Floats, int]: ...
def cpu_quota() -> float: ...
def cap_default_threads(most: int, /) -> int: ...
def bound_processors() -> list[int]: ...
def supported_isas() -> list[str]: ...
def build(spec: ModelSpec, context: Context, /) -> Mdp: ...
def solve(
    mdp: Mdp, objective: _Objective, tolerance: float, method: Method, warm_start: Solution | None, context: Context, /
) -> Solution: ...
def margins(
    solution: Solution,
    sequel: Solution,
    decisions: Sequence[int],
    bins: Sequence[int],
    states: _Ints32,
    gain_tolerance: float,
    context: Context,
    /,
) -> tuple[_Floats, _Floats, NDArray[np.bool_]]: ...
def has_state_count(spec: ModelSpec, count: int, context: Context, /) -> bool: ...

customers: Any  # The records of cpp/src/simulate/customers/network.hpp, whose fields are given in order, and `follow`.
search: Any  # Those of cpp/src/search, and `Learner`.
