"""Stages, draws and reachable states against NumPy, QuantEcon and Storm, on one thread. Ratios above 1 are wins.

pip install quantecon stormpy
python bench/stages.py [car-rental] [stages] [lost-sales] [kanban]
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
from scipy import sparse, stats

import sojourn as sj

sys.path.insert(0, str(Path(__file__).parents[1] / "examples"))
from car_rental import rental_model

MOST, LARGEST_ORDER, PENALTY, FACTOR = 40, 13, 9, 0.995  # Of the lost-sales model, whose lead time is 4.


def best_of(work: Callable[[], Any], repeats: int = 3) -> tuple[float, Any]:
    """Return the least CPU time of some runs, and what the last one gave."""
    times = []
    for _ in range(repeats):
        began = time.process_time()
        answer = work()
        times.append(time.process_time() - began)
    return min(times), answer


def report(name: str, rival: str, ours: float, theirs: float) -> None:
    """Print two times and their ratio."""
    print(f"{name}: Sojourn {ours:.3g} s, {rival} {theirs:.3g} s, ratio {theirs / ours:.2f}")


def rental_in_numpy() -> float:
    """Value iteration with one matrix for each depot, until MacQueen's bounds are within 1e-6."""
    cars = np.arange(21)
    gaps = cars - cars[:, None]
    matrices, rewards = [], []
    for asked, back in (3, 3), (4, 2):
        rent, restock = stats.poisson.pmf(-gaps, asked), stats.poisson.pmf(gaps, back)
        rent[:, 0], restock[:, -1] = stats.poisson.sf(cars - 1, asked), stats.poisson.sf(19 - cars, back)
        matrices.append(rent @ restock)
        rewards.append(10 * (cars - rent @ cars))
    move, x, y = np.meshgrid(np.arange(-5, 6), cars, cars, indexing="ij")
    after = np.clip(x - move, 0, 20) * 21 + np.clip(y + move, 0, 20)
    toll = np.where((x >= move) & (y >= -move), 2.0 * abs(move), np.inf)
    income, values = rewards[0][:, None] + rewards[1], np.zeros((21, 21))
    while True:
        change = ((income + 0.9 * matrices[0] @ values @ matrices[1].T).take(after) - toll).max(axis=0) - values
        values += change
        if 9 * np.ptp(change) < 1e-6 * (answer := values[0, 0] + 9 * change.mean()):
            return float(answer)


def car_rental() -> None:
    """Build and solve."""
    ours, value = best_of(lambda: sj.solve(rental_model(), sj.Discounted(factor=0.9)).value(), 200)
    theirs, expected = best_of(rental_in_numpy, 200)
    assert abs(value - expected) < 1e-5 * expected
    report("car rental", "NumPy", ours, theirs)


def stages() -> None:
    """The time for each stage should stay level as stages are added."""
    for count in 2, 4, 8, 16:
        m = sj.Model(clock="steps")
        x, y = m.var("x", max=99), m.var("y", max=99)
        for stage in range(count):
            m.stage(f"{stage}", to={x: sj.minimum(sj.maximum(x + sj.poisson(4) - 4, 0), 99)}, cost=x + y)
        seconds, _ = best_of(lambda m=m: sj.solve(m, sj.Horizon(20)))
        print(f"{count} stages: {1000 * seconds / count:.2f} ms for each")


def lost_sales_model() -> sj.Model:
    """Zipkin's (2008) model with a lead time of 4."""
    m = sj.Model(clock="steps")
    stock, *due = (m.var(f"x{k}", max=LARGEST_ORDER if k else MOST) for k in range(4))
    order, demand = sj.amount("order", range(LARGEST_ORDER + 1)), sj.poisson(5)
    left = sj.maximum(stock - demand, 0)
    shifted = {stock: sj.minimum(left + due[0], MOST), due[0]: due[1], due[1]: due[2], due[2]: order}
    m.stage("day", to=shifted, cost=left + PENALTY * sj.maximum(demand - stock, 0))
    return m


def lost_sales_matrices() -> tuple[np.ndarray, Any, np.ndarray, np.ndarray]:
    """Return the same in QuantEcon's form of pairs."""
    n, demand = LARGEST_ORDER + 1, np.arange(32)
    chances = stats.poisson.pmf(demand, 5)
    stock, arriving = np.divmod(np.arange((MOST + 1) * n), n)
    left = np.maximum(stock[:, None] - demand, 0)
    cost = (left + PENALTY * np.maximum(demand - stock[:, None], 0)) @ chances
    places = np.repeat(np.arange(len(stock)), len(demand)), np.minimum(left + arriving[:, None], MOST).ravel()
    by_stock = sparse.csr_matrix((np.tile(chances / chances.sum(), len(stock)), places))
    rows = sparse.kron(by_stock, sparse.identity(n**3), format="csr")
    return -np.repeat(cost, n**3), rows, *np.divmod(np.arange(rows.shape[0]), n)


def lost_sales() -> None:
    """QuantEcon's matrices are made free of charge, and its memory is just theirs."""
    from quantecon.markov import DiscreteDP

    ours, best = best_of(lambda: sj.solve(lost_sales_model(), sj.Discounted(factor=FACTOR)), 2)
    reward, rows, states, actions = lost_sales_matrices()
    problem = DiscreteDP(reward, rows, FACTOR, states, actions)
    theirs, answer = best_of(lambda: problem.solve("modified_policy_iteration", epsilon=1e-6 * best.value()), 2)
    assert abs(best.value() + answer.v[0]) < 1e-5 * best.value()
    report(f"lost sales, {best.stats.states:,} states", "QuantEcon", ours, theirs)
    own = float(subprocess.check_output([sys.executable, __file__, "lost-sales-memory"]))
    held = sum(array.nbytes for array in (reward, rows.data, rows.indices, rows.indptr, states, actions)) / 1e6
    print(f"lost sales: Sojourn {own:.0f} MB, QuantEcon's arrays {held:.0f} MB, ratio {held / own:.1f}")


def lost_sales_memory() -> None:
    """Print by how many megabytes a solve raises the peak of a fresh process."""

    def peak() -> float:
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1e3

    before = peak()
    sj.solve(lost_sales_model(), sj.Discounted(factor=FACTOR))
    print(peak() - before)


def kanban(cards: int = 4) -> None:
    """The kanban line of Ciardo and Tilgner (1996): four cells, whose cards are free, at work, sent back or done."""
    import stormpy

    names = [f"{place}{cell}" for cell in range(4) for place in ("free", "work", "back", "done")]
    moves: list[tuple[float, str, str]] = [(1.0, "free0", "work0"), (0.9, "done3", "free3")]
    moves += [(0.4, "done0 free1 free2", "free0 work1 work2"), (0.5, "done1 done2 free3", "free1 free2 work3")]
    for cell in range(4):
        moves += [(0.4, f"work{cell}", f"back{cell}"), (0.3, f"back{cell}", f"work{cell}")]
        moves += [(0.9, f"work{cell}", f"done{cell}")]
    starts = {name: cards * name.startswith("free") for name in names}

    m = sj.Model(states="reachable")
    places = {name: m.var(name, max=cards, start=start) for name, start in starts.items()}
    lines = ["ctmc", "module line", *(f"{name}: [0..{cards}] init {start};" for name, start in starts.items())]
    for rate, taken, given in moves:
        steps = dict.fromkeys(taken.split(), -1) | dict.fromkeys(given.split(), 1)
        m.event(f"{taken} to {given}", rate=rate, step={places[name]: step for name, step in steps.items()})
        update = "&".join(f"({name}'={name}{step:+d})" for name, step in steps.items())
        lines.append(f"[] {'&'.join(f'{name}>0' for name in taken.split())} -> {rate}: {update};")
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "kanban.prism").write_text("\n".join([*lines, "endmodule"]))
        program = stormpy.parse_prism_program(str(path), prism_compatibility=True)
    theirs, built = best_of(lambda: stormpy.build_model(program), 1)
    ours, best = best_of(lambda: sj.solve(m), 1)  # Without costs the solve takes one sweep.
    assert best.stats.states == built.nr_states
    report(f"kanban, {built.nr_states:,} states", "Storm", ours, theirs)


if __name__ == "__main__":
    for name in sys.argv[1:] or ["car-rental", "stages", "lost-sales", "kanban"]:
        globals()[name.replace("-", "_")]()
