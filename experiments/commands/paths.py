import argparse

import numpy as np

from experiments.commands import airport_options as shared
from experiments.commands.options import Output, add_instance
from ghp_env import files, load_instance, save_paths
from ghp_env.airport import recorded_paths
from ghp_env.airport.recorded import ALIGNMENTS
from ghp_env.airport.tables.tally import listed
from ghp_env.paths import path_states

_PASSED_ON = ("capacity", "airport", "first_day", "last_day", "months", "as_recorded", "align")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_instance(parser)
    add = parser.add_argument
    add("--out", required=True, metavar="FILE", help="the paths file to write, one day a row")
    add(
        "--capacity",
        metavar="CHAIN",
        help="the instance's chain: needed for rates and your own states; warns of fitted days",
    )
    add(
        "--as-recorded",
        action="store_true",
        help="flights land at the recorded rate, while policies see only the nearest state",
    )
    add("--airport", metavar="CODE", help="default: the instance's")
    add("--first-day", metavar="YYYY-MM-DD", help="default: the history's first")
    add("--last-day", metavar="YYYY-MM-DD", help="default: the history's last")
    add("--months", type=shared.numbers, default=range(1, 13), metavar="6,7,8", help="default: all")
    add(
        "--align",
        choices=ALIGNMENTS,
        help="where the clocks change, match periods by the time elapsed (default) or on the clock",
    )
    shared.add_history(parser)


def _start_advice(starts: np.ndarray, initial: int) -> list[str]:
    counts = np.bincount(starts)
    usual = int(counts.argmax())
    if usual == initial or 2 * counts[usual] <= len(starts):
        return []
    return [f"Most start in state {usual}. To plan for that, import with --initial-state {usual}."]


def run(arguments: argparse.Namespace) -> Output:
    files.check_output(arguments.out, arguments.instance, arguments.history, arguments.capacity)
    instance = load_instance(arguments.instance)
    given = {name: getattr(arguments, name) for name in _PASSED_ON}
    recorded = recorded_paths(
        instance, arguments.history, **given, **shared.history_options(arguments)
    )
    paths, days = path_states(recorded.paths), recorded.days
    save_paths(instance, recorded.paths, arguments.out)
    elsewhere = int((paths[:, 0] != instance.capacity.initial_state).sum())
    chances = instance.model.transition[np.arange(instance.horizon), paths[:, :-1], paths[:, 1:]]
    impossible = int((chances == 0).any(axis=1).sum())
    document = shared.tally_document(recorded.tally) | {
        "days": list(map(str, days)),
        "incomplete": list(map(str, recorded.incomplete)),
        "as_recorded": arguments.as_recorded,
        "other_start": elsewhere,
        "impossible": impossible,
    }
    lines = shared.tally_lines(recorded.tally)
    if recorded.incomplete:
        lines.append(
            f"Days left out, as the history has a gap or ends: {listed(recorded.incomplete)}."
        )
    lines += [
        f"Paths that start in another state than the instance: {elsewhere:,}. "
        f"Paths with a step that its chain calls impossible: {impossible:,}.",
        *_start_advice(paths[:, 0], instance.capacity.initial_state),
        f"Wrote {arguments.out}: {len(days):,} paths, one a day from {days[0]} to {days[-1]}"
        + (", with the recorded rates." if arguments.as_recorded else "."),
    ]
    return document, "\n".join(lines)
