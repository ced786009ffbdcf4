"""The paper's cost and time comparisons, and its Table 7."""

from collections.abc import Sequence
from typing import Any

from experiments.display.terminal import number, table
from oracle import solve

CASES = tuple(f"case{index}" for index in range(1, 7))
METHODS = ("exact", "lgf", "lgf-h1", "lgf-h2", "rbs", "rbs-h1", "rbs-h2")
_REPEATS = 7

# What Liu and Hansen print.
PAPER_EXCESS_PERCENT = {
    ("case3", "rbs"): 29,
    ("case4", "rbs"): 33,
    ("case5", "lgf"): 32,
    ("case4", "rbs-h1"): 40,
    ("case3", "rbs-h2"): 49,
    ("case4", "rbs-h2"): 44,
}
PAPER_SAVING_PERCENT = {
    "lgf-h1": "58 to 86",
    "rbs-h1": "59 to 82",
    "lgf-h2": "75 to 99",
    "rbs-h2": "75 to 94",
}
PAPER_ORDER_SAVING_PERCENT = {"case2": 87, "case6": 97}
PAPER_TABLE_7 = {
    "lgf-h2": {"cost": 26.43, "nodes": 156_301, "seconds": 2.324},
    "rbs-h2": {"cost": 25.87, "nodes": 415_228, "seconds": 19.741},
}

DEVIATIONS = (
    "The six cases use the capacities 1, 2 and 3 in place of the 2, 3 and 4 of the paper's "
    "Table 2, since only those give its printed results. They start at 2, and have 6 periods.",
    "The paper gives prices only for its toy example. Those serve throughout: 1 on the ground, and "
    "3 in the air. docs/model.md lists the smaller choices.",
)

Grid = dict[str, dict[str, dict[str, Any]]]


def _measure(instance: str, method: str) -> dict[str, Any]:
    # Unpruned, as in the paper, so that times and states compare its methods and not our pruning.
    best = min(
        (solve(instance, method, prune=False) for _ in range(_REPEATS)), key=lambda s: s.seconds
    )
    return {"cost": best.cost, "states": best.states, "seconds": best.seconds}


def six_cases() -> Grid:
    grid = {case: {method: _measure(case, method) for method in METHODS} for case in CASES}
    for case, cells in grid.items():
        for method, cell in cells.items():
            cell["excess_percent"] = 100 * (cell["cost"] / cells["exact"]["cost"] - 1)
            cell["paper_excess_percent"] = PAPER_EXCESS_PERCENT.get((case, method))
    return grid


def table_7() -> dict[str, dict[str, Any]]:
    return {
        method: _measure("sfo", method) | {"paper": paper}
        for method, paper in PAPER_TABLE_7.items()
    }


def describe(grid: Grid, sfo: dict[str, dict[str, Any]]) -> str:
    def by_case(show: Any) -> str:
        return table(
            ("", *METHODS), [(case, *map(show, cells.values())) for case, cells in grid.items()]
        )

    def excess(cell: dict[str, Any]) -> str:
        paper = cell["paper_excess_percent"]
        return ("" if paper is None else f"[{paper}] ") + number(cell["excess_percent"], 1)

    sfo_rows = [
        (
            method,
            f"[{cell['paper']['cost']}] {number(cell['cost'], 9)}",
            f"[{cell['paper']['nodes']:,}] {cell['states']:,}",
            f"[{cell['paper']['seconds']}] {number(cell['seconds'])}",
        )
        for method, cell in sfo.items()
    ]
    sections = {
        "Expected cost (exact)": by_case(lambda cell: number(cell["cost"], 6)),
        "Percent above the optimum (exact)": by_case(excess),
        "Milliseconds / states solved": by_case(
            lambda c: f"{number(1e3 * c['seconds'], 2)} / {c['states']:,}"
        ),
        "Percent saved (much of our time here is set-up)": _savings(grid),
        "Table 7: sfo. The paper does not say how it counts nodes; we count distinct states": table(
            ("", "cost (exact)", "[nodes] states", "seconds"), sfo_rows
        ),
    }
    parts = [f"{title}\n{body}" for title, body in sections.items()]
    return "\n\n".join(["The paper's figures stand in [brackets].", *DEVIATIONS, *parts])


def _savings(grid: Grid) -> str:
    def saved(measure: str, cases: Sequence[str], methods: Sequence[str], old: str) -> str:
        left = [grid[c][new][measure] / grid[c][old][measure] for c in cases for new in methods]
        return f"{100 * (1 - max(left)):.0f} to {100 * (1 - min(left)):.0f}"

    def row(label: str, paper: Any, *compared: Any) -> tuple[str, ...]:
        return label, f"[{paper}]", saved("seconds", *compared), saved("states", *compared)

    rows = [
        row(f"an order against exact, {case}", paper, [case], ("lgf", "rbs"), "exact")
        for case, paper in PAPER_ORDER_SAVING_PERCENT.items()
    ]
    for method, paper in PAPER_SAVING_PERCENT.items():
        rows.append(row(f"{method} against {method[:3]}", paper, CASES, [method], method[:3]))
    return table(("", "paper's time", "our time", "our states"), rows)
