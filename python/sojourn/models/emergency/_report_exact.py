"""The report's sections on the two exact models: the waiting room and the physician."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from sojourn.models._shared.cases import printed
from sojourn.models._shared.report import Finding, Report
from sojourn.models.emergency import _figures, _propositions, _tables

if TYPE_CHECKING:
    import pandas as pd

_SAME_IN_NETWORK = 1e-4  # Its truncation loses less than this share of the events.
_SMALLEST_GAP = 1e-8


def add_waiting_room(report: Report, *, quick: bool, executor: Any) -> Finding:
    """Return the finding on the θ'μ' rule."""
    cases = _tables.phase1()
    report.csv("phase1.csv", cases)
    report.section(
        "The waiting room (section 5)",
        "One server, without preemption. The rate of adverse events (ROAE) counts those who wait, and the benefit is "
        "how far the best order lowers it below the better order by urgency alone. All cases are this project's "
        "choice.",
    )
    headings = {
        "case": "case",
        "rho": "load",
        "best_order": "best order",
        "R_fcfs": "first come",
        "R_U_first": "U first",
        "R_standard": "US, UC, NS, NC",
        "R_best": "best",
        "benefit": "benefit",
    }
    report.table("ROAE by order", _in_words(cases, "phase1_cases.csv").round(9), headings)
    report.points(
        "Proposition 3(ii), that the benefit grows with the gap between complex and simple service times, can fail "
        "if the complex are also riskier: compare the last two cases.",
        "Proposition 3(iii), that the benefit peaks when half the patients are complex, is false: compare 40% complex "
        "with the first case. Equations 17 and 18 lack factors that depend on that share.",
        "Proposition 3(iv), that errors lower the benefit, needs γS + γC ≤ 1: labels that are always wrong are as good "
        "as faultless ones.",
    )
    finding = _add_dynamic(report, _propositions.dynamic_policies(quick=quick, executor=executor))
    _add_stochastic(report, _propositions.stochastic_orders(quick=quick, executor=executor))
    _add_streams(report, _tables.two_streams(), _propositions.several_servers(quick=quick, executor=executor))
    return finding


def _add_dynamic(report: Report, cases: pd.DataFrame) -> Finding:
    report.csv("dynamic.csv", cases)
    same = cases["gap"].abs() < _SAME_IN_NETWORK
    report.count("Proposition 2(iii): cases in which the θ′μ′ rule costs what the best of all policies does", same)
    report.text(
        "Proposition 2(iii) says that no policy beats the θ′μ′ rule, even one that watches the queues or idles. Here "
        "the waiting room is solved as a network, with phase-type service times of the same mean and variance. It "
        f"holds at most {cases['most_present'].iloc[0]} patients, which leaves its optimum a little below the closed "
        "form."
    )
    headings = {"order": "θ′μ′ order", "rule": "its ROAE", "optimal": "optimal ROAE", "gap": "relative difference"}
    report.table("The rule against all policies", cases, {"case": "case", **headings})
    sentence = (
        f"In the waiting room the θ′μ′ rule is as good as the best of all policies in {same.sum()} of {len(same)} "
        "cases (Proposition 2)."
    )
    return bool(same.all()), sentence


def _add_stochastic(report: Report, cases: pd.DataFrame) -> None:
    report.csv("stochastic.csv", cases)
    agreeable = cases.iloc[0]
    report.count(
        "Proposition 5: swaps that bring the riskier and quicker forward, and make no count of events likelier",
        [place < row.harmless_swaps for row in cases.itertuples() for place in range(row.swaps)],
    )
    report.count(
        "Corollary 1: orders that are stochastically no better than the riskiest and quickest first",
        [place < agreeable["dominated_orders"] for place in range(agreeable["other_orders"])],
    )
    report.text(
        "Proposition 5 and Corollary 1 are about the whole distribution of the number of adverse events. It is "
        f"computed here for all 24 orders, at the times {', '.join(f'{time:g}' for time in _propositions.TIMES)}, from "
        f"one patient of each label and {agreeable['late_arrivals']} more to come. Services are exponential and events "
        "Poisson; the paper allows more general ones. The corollary needs the riskier to be the quicker, and makes no "
        "claim for other cases."
    )
    shown = cases[["case"]].assign(
        swaps=[f"{row.harmless_swaps} of {row.swaps}" for row in cases.itertuples()],
        orders=[f"{row.dominated_orders} of {row.other_orders}" for row in cases.itertuples()],
    )
    headings = {"swaps": "harmless swaps of neighbours", "orders": "orders that the θ′μ′ rule dominates"}
    report.table("Stochastic comparisons", shown, {"case": "case", **headings})


def _add_streams(report: Report, streams: pd.DataFrame, several: pd.DataFrame) -> None:
    losing = ", ".join(f"{delta:g}" for delta in streams.query("benefit_pct < -1e-9")["delta"].unique())
    report.figure(
        "figure9.png",
        _figures.two_streams(streams),
        "Figure 9. Two servers whose loads add up to 0.8, with the non-urgent 1 + δ times as frequent and as fast.",
        f"The paper has complexity streaming ahead throughout. Here it is behind at some ratios for δ = {losing}. "
        "Giving the gain as a share of the rate under urgency streaming is this project's choice.",
    )
    report.csv("figure9.csv", streams)
    report.csv("servers.csv", several)
    ahead = several["benefit_pct"] > 0
    report.count(
        "Section 5.3: perfectly balanced cases in which complexity streaming wins, with 1 to 4 servers a stream",
        ahead[several["delta"] == 0],
    )
    report.text(
        "Section 5.3 says that the number of servers does not change which kind of streaming wins. Each stream is "
        "evaluated here as a network, with the urgent five times as risky. δ = 0 is perfect balance."
    )
    report.comparison(
        "Complexity streaming's gain over urgency streaming in percent, marked where it is a loss",
        several.assign(ahead=ahead),
        rows={"load": "load of a server", "delta": "δ"},
        columns={"servers": "servers in each stream"},
        values=["benefit_pct"],
        agrees="ahead",
    )


def add_physician(report: Report, *, quick: bool, executor: Any) -> Finding:
    """Return the finding on the index rule."""
    cases = _tables.phase2(quick=quick, executor=executor)
    report.csv("phase2.csv", cases)
    gaps = cases["index_rule"] / cases["optimal_nonidling"] - 1
    same = gaps.abs() <= _SMALLEST_GAP
    report.count("Theorems 1 and 2: cases in which the index rule costs what the best rule without idling does", same)
    report.section(
        "The physician (section 4)",
        "Theorems 1 and 2 call it optimal to see the available patient with the largest p θ μ. It is not always: "
        "a patient who will need a test may be better seen first, since others can be seen during that test.",
        "The cases are this project's choice, and so is the cap on the number present, at which arrivals are lost. "
        "Where idling pays, it does so by keeping arrivals out at a small cap. Each value is proven to a relative "
        "error of 1e-10.",
    )
    headings = {name: name for name in ("case", "model", "cap", "states", "optimal")}
    headings |= {"optimal_nonidling": "without idling", "index_rule": "index rule", "gap_pct": "its gap, %"}
    caption = "Adverse events: their rate, or for clearing their number"
    report.table(caption, _in_words(cases, "phase2_cases.csv"), headings)
    sentence = (
        f"The physician's index rule (Theorems 1 and 2) is optimal in {same.sum()} of {len(same)} cases, and up to "
        f"{gaps.max():.1%} worse in the others."
    )
    return bool(same.all()), sentence


def _in_words(cases: pd.DataFrame, file: str) -> pd.DataFrame:
    words = printed("emergency", file).set_index("case")["words"]
    return cases.assign(case=cases["case"].map(words))
