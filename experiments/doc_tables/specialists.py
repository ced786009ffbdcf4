"""The table of results in docs/agents.md: default training over several seeds, none left out.

python -m experiments.doc_tables.specialists FOLDER [INSTANCE:ALGO[:ACTION] ...] [--seeds N]

Agents are kept in FOLDER, so a second call goes on where the first stopped.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
from tabulate import tabulate

import agents
from agents.settings import Plan, make_plan
from experiments.comparison.agent_gap import AgentGap, agent_gap
from experiments.display.terminal import ProgressLine, interval, number, say
from ghp_env import GhpError, InputError, Instance, checks, load_instance
from oracle.budget import Budget
from oracle.evaluation.statistics import half_width
from oracle.methods import solve_or_stop

ROWS = (
    "sfo:ppo",
    "sfo:imitation",
    *(f"case{case}:maskable-ppo" for case in range(1, 7)),
    "case4:dqn:lgf",
    "sfo:dqn",
)
HEADERS = ("Agent", "Instance", "Steps", "Seconds", "Median", "Mean", "Each seed", "Measured")


def _parse(row: str) -> tuple[Instance, Plan]:
    source, *choices = row.split(":")
    if len(choices) not in (1, 2):
        raise InputError(
            f"{row}: not INSTANCE:ALGO or INSTANCE:ALGO:ACTION. Write it like sfo:ppo."
        )
    instance = load_instance(source)
    return instance, make_plan(instance, choices[0], choices[1] if choices[1:] else None)


def measure(instance: Instance, plan: Plan, seeds: int, folder: Path) -> list[str]:
    budget = Budget(progress=ProgressLine())
    best, results, ends = solve_or_stop(instance, "optimal", budget), [], []
    for seed in range(seeds):
        out = folder / f"{Path(instance.name).name}-{plan.algo}-{plan.action}-{seed}"
        agent = agents.train(
            instance, plan.algo, out, action=plan.action, seed=seed, progress=budget.progress
        )
        results.append(agent_gap(agent, best, budget))
        ends.append(agent.record.curve[-1])
        say(f"{out}: {'; '.join(results[-1].lines().values())}")
    seconds = float(np.median([end.seconds for end in ends]))
    head = [f"`{plan.algo}`, `{plan.action}`", f"`{instance.name}`", f"{ends[0].steps:,}"]
    return [*head, number(seconds, 0), *_gap_cells(results)]


def _gap_cells(results: list[AgentGap]) -> list[str]:
    if any(result.percent_above is None for result in results):
        return ["-", "-", "-", "no floor above 0"]
    gaps = np.array([result.percent_above for result in results])
    kinds = " and ".join(sorted({result.kind for result in results}))
    floor = "optimum" if results[0].optimum is not None else "lower bound"
    return [
        number(float(np.median(gaps)), 2),
        interval(gaps.mean(), half_width(gaps), 2),
        ", ".join(interval(s.percent_above, s.percent_ci95 or None, 2) for s in results),
        f"{kinds}, % above the {floor}",
    ]


def main(words: list[str]) -> int:
    parser = argparse.ArgumentParser(prog="python -m experiments.doc_tables.specialists")
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    parser.add_argument("rows", nargs="*", default=ROWS, metavar="INSTANCE:ALGO[:ACTION]")
    parser.add_argument("--seeds", type=int, default=5, metavar="N", help="0 to N - 1 (default 5)")
    arguments = parser.parse_args(words)
    try:
        seeds = checks.whole_number(arguments.seeds, "--seeds", 1, 1000)
        runs = [_parse(row) for row in arguments.rows]
        rows = [measure(instance, plan, seeds, arguments.folder) for instance, plan in runs]
    except GhpError as error:
        say(f"error: {error}")
        return 2
    print(tabulate(rows, HEADERS, "github", disable_numparse=True))
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
