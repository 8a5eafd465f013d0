"""What the proofs read on whole regions, against what the engine finds at their points."""

import itertools
import math

import numpy as np
import pytest

import sojourn as sj
from random_models import random_recipe
from ruled_models import RuledChain
from signal_models import random_pair
from sojourn._analysis.policy_binding import hold
from sojourn._analysis.truncation.dynamics import Dynamics, Moves
from sojourn._analysis.truncation.proof.generator import Generator
from sojourn._analysis.truncation.proof.regions import Algebra, Region, Unprovable, explore
from sojourn._engine import Evaluator


def contains(algebra, point):
    low, high, inequalities, _ = algebra.region
    sums = (sum(slope * (point[at[0]] if at else 1) for at, slope in each.items()) for each in inequalities)
    return all(a <= b <= c for a, b, c in zip(low, point, high, strict=True)) and min(sums, default=0) >= 0


def enclosure(algebra, polynomial, point):
    """The range of a polynomial at a point, over the symbols that stand for other functions."""
    distances = [abs(at - corner.get((), 0)) for at, corner in zip(point, algebra.point, strict=True)]
    rest = {}
    for monomial, coefficient in polynomial.items():
        key = tuple(at for at in monomial if at >= len(point))
        rest[key] = rest.get(key, 0) + coefficient * math.prod(distances[at] for at in monomial if at < len(point))
    return np.array([algebra.least_on_box(rest), -algebra.least_on_box({k: -v for k, v in rest.items()})], float)


def encloses(ends, truth):
    return ends[0] - 1e-9 <= truth <= ends[1] + 1e-9


@pytest.mark.parametrize("seed", range(20))
def test_regions_cover_all_points_and_enclose_the_engines_values(seed):
    random, model = np.random.default_rng(seed), sj.Model()
    x, y = model.var("x"), model.var("y", min=None)

    def draw(depth):
        if depth == 0:
            return [x, y, x + y, 0.1 * x, x - 3, y + 2.5][random.integers(6)]
        a, b = draw(depth - 1), draw(depth - 1)
        forms = [a + b, a * b, sj.minimum(a, b), sj.where(a <= 1, b, 2), abs(a), a // 3, a / (1 + x), (a == b) + a]
        return [*forms, sj.sqrt(x) * a, sj.exp(-x) + a][random.integers(10)]

    expr = draw(2)

    def enclose(algebra: Algebra):
        return algebra, algebra.value(expr)

    found = list(explore([Region((0, -math.inf), (math.inf, math.inf))], enclose, math.inf))
    points = np.column_stack([random.integers(0, 13, 60), random.integers(-12, 13, 60)])
    for point, truth in zip(points.tolist(), Evaluator([expr])(points)[0], strict=True):
        assert any(encloses(enclosure(*each, point), truth) for each in found if contains(each[0], point))


def agrees(piece, point, moves, least_cost, least_drift, amounts):
    """Whether a piece has the engine's moves, and the same least cost and drift over its actions."""

    def at(polynomial):
        return enclosure(piece.algebra, polynomial, point)

    rates = np.zeros((len(moves), 2))
    for move in piece.moves():
        rates[move.branch] += at(move.rate)
        if at(move.rate)[0] > 0 and not all(map(encloses, map(at, move.target), moves[move.branch][1])):
            return False
    if not all(target == point or encloses(ends, rate) for ends, (rate, target) in zip(rates, moves, strict=True)):
        return False
    costs = np.min([at(cost) for cost in piece.costs()], axis=0)
    drifts = [
        sum((np.sort(amounts[move.branch] * at(move.rate)) for move in piece.moves(action)), np.zeros(2))
        for action in piece.actions()
    ]
    is_right = encloses(costs if piece.is_exact else (costs[0], math.inf), least_cost)
    return is_right and encloses(np.min(drifts, axis=0), least_drift)


def described(kind, seed):
    if kind == "ruled":
        chain = RuledChain(seed)
        return hold(chain.model._description, chain.policy, "fix")
    if kind == "open":
        return random_recipe(seed).model()._description
    description = random_pair(seed)[0]._description
    rules = {}
    for decision, signal in description.signals().items() if kind == "ruled signals" else ():
        names = description.alternatives()[decision]
        rules[decision] = sj.cases((signal < 2, sj.priority(*names[::-1])), default=sj.priority(*names))
    return hold(description, rules, "fix")


@pytest.mark.parametrize("kind", ["open", "ruled", "signals", "ruled signals"])
def test_the_proofs_generator_is_the_engines(kind):
    covered = 0
    for seed in range(16):
        dynamics, random = Dynamics(described(kind, seed)), np.random.default_rng(seed)
        ranges = [(each.min, each.max) for each in dynamics.lowered.variables]
        generator = Generator(dynamics.lowered, ranges)

        def read(algebra, generator=generator):
            return algebra, generator.piece(algebra) if generator.has_states(algebra) else None

        try:
            found = list(explore([generator.everywhere], read, math.inf))
        except Unprovable:
            continue
        covered += 1
        points = np.array(list(itertools.product(*(range(low, high + 1) for low, high in ranges))))
        points = random.permutation(points[dynamics.are_states(points)])[:8]
        moves = Moves(dynamics, points)
        amounts = np.array([random.normal() * (move.target != points).any(axis=1) for move in moves])
        drifts = moves.least(amounts)[0]
        for at, point in enumerate(points.tolist()):
            own = [(move.rate[at], move.target[at].tolist()) for move in moves]
            truth = own, moves.least_costs[at], drifts[at], amounts[:, at]
            pieces = [piece for algebra, piece in found if piece and contains(algebra, point)]
            assert any(agrees(piece, point, *truth) for piece in pieces), (seed, point)
    assert covered >= 10
