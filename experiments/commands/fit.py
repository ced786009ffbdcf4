import argparse
import dataclasses

from experiments.commands import airport_options as shared
from experiments.commands.options import Output
from experiments.display.terminal import interval, number, table
from ghp_env import files
from ghp_env.airport import fit_chain, save_chain
from ghp_env.airport.fitting import DEFAULT_STATES, Fit
from ghp_env.airport.weather.chain import DEFAULT_PERIOD_MINUTES
from ghp_env.airport.weather.diagnostics import SPELL_HOURS, HeldOut
from ghp_env.airport.weather.rate_groups import StateChoice

_PASSED_ON = (
    "airport",
    "rates",
    "states",
    "conditions",
    "period_minutes",
    "by_hour",
    "by_season",
    "smoothing",
    "first_day",
    "last_day",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "The JSON has the rows `read`, `kept` and `skipped`, `notes`, `warnings`, `reading`, "
        "`transitions`, `gaps`, `held_out`, `state_choice`, and `states`, each with its `name`, "
        "`rate`, `share`, `persistence` and `spells`."
    )
    add = parser.add_argument
    add("--airport", required=True, metavar="CODE", help="such as EWR or KEWR")
    add("--out", required=True, metavar="CHAIN", help="the chain file to write")
    add(
        "--rates",
        type=shared.numbers,
        metavar="VMC,MARGINAL,IMC",
        help="landings an hour in each state; optional for a table of rates",
    )
    add(
        "--states",
        type=lambda text: int(text) if text.lstrip("-").isdecimal() else text.lower(),
        metavar="N|auto",
        help=f"to group rates into; auto lets the fitting days choose (default {DEFAULT_STATES})",
    )
    add(
        "--conditions",
        metavar="FILE.csv",
        help="your own states for weather reports, with the columns name, rate and any of "
        "ceiling_below_ft, visibility_below_mi, wind_at_least_kt and weather",
    )
    add(
        "--period-minutes",
        type=int,
        default=DEFAULT_PERIOD_MINUTES,
        metavar="N",
        help="default %(default)s",
    )
    add("--by-hour", action="store_true", help="let the chain vary with the local hour")
    add("--by-season", action="store_true", help="let the chain vary with the season")
    add(
        "--smoothing",
        type=float,
        metavar="N",
        help="transitions that an hour or season borrows (default: by cross-validation; 0: none)",
    )
    add("--first-day", metavar="YYYY-MM-DD", help="the first local day to fit (default: all)")
    add("--last-day", metavar="YYYY-MM-DD", help="the last local day to fit (default: all)")
    shared.add_report(parser, "its states over time")
    shared.add_history(parser)


def run(arguments: argparse.Namespace) -> Output:
    files.check_output(arguments.out, arguments.history, arguments.conditions)
    given = {name: getattr(arguments, name) for name in _PASSED_ON}
    page = shared.report_page(arguments)
    with shared.noting_warnings() as doubts:
        fit = fit_chain(arguments.history, **given, **shared.history_options(arguments))
    save_chain(fit.chain, arguments.out)
    states = list(zip(fit.chain.states, fit.chain.rates, fit.shares, fit.persistence, strict=True))
    document = shared.tally_document(fit.tally) | {
        "transitions": fit.transitions,
        "gaps": fit.gaps,
        "states": [
            dict(zip(("name", "rate", "share", "persistence"), state, strict=True))
            | {"spells": spells and dataclasses.asdict(spells)}
            for state, spells in zip(states, fit.spells, strict=True)
        ],
        "held_out": fit.held_out and dataclasses.asdict(fit.held_out),
        "state_choice": fit.state_choice and dataclasses.asdict(fit.state_choice),
        "reading": dataclasses.asdict(fit.reading),
        "warnings": doubts,
    }
    counted = (
        f"Counted {fit.transitions:,} transitions of {fit.chain.period_minutes} minutes. "
        f"Gaps over {arguments.max_gap:g} hours: {fit.gaps:,}."
    )
    rows = [(name, f"{rate:g}", f"{share:.1%}", number(stay)) for name, rate, share, stay in states]
    lines = [*shared.tally_lines(fit.tally), counted]
    choice = fit.state_choice
    chosen = (
        [f"Chose {choice.states} state{'s' * (choice.states > 1)}: {choice.reason}."]
        if choice
        else []
    )
    if page:
        from experiments.report.readings import history_section

        page.write([history_section(fit, [*lines, *chosen], doubts)])
    parts = [
        shared.reading_text(fit.reading),
        "\n".join(lines),
        *([f"{chosen[0]}\n{_groupings_text(choice)}"] if choice else []),
        table(("state", "landings an hour", "share", "lasts another period"), rows),
        _held_out_text(fit.held_out),
        _spells_text(fit),
        f"Wrote {arguments.out}.",
    ]
    return document, "\n\n".join(parts)


def _groupings_text(choice: StateChoice) -> str:
    headers = ("states", "rounding error, landings an hour", "of the mean rate", "spells", "")
    rows = [
        (
            each.states,
            number(each.error, 2),
            f"{each.error_share:.2%}",
            f"{each.spells:,}",
            "chosen" * (each.states == choice.states),
        )
        for each in choice.tried
    ]
    return table(headers, rows, 0)


def _held_out_text(held: HeldOut | None) -> str:
    if held is None:
        return "There are too few days for a log-likelihood on held-out days."
    title = f"Log-likelihood a transition on {held.days:,} held-out days; higher is better."
    if held.impossible:
        title += f" Left out, as the other days make them impossible: {held.impossible:,}."
    rows = [
        (score.model, number(score.log_likelihood, 4), interval(score.gain, score.gain_ci95, 4))
        for score in held.scores
    ]
    return f"{title}\n{table(('chain', 'log-likelihood', 'gain over constant (95%)'), rows)}"


def _spells_text(fit: Fit) -> str:
    rows = []
    for name, spells in zip(fit.chain.states, fit.spells, strict=True):
        if spells is None:
            continue
        for source, count, mean, longer in (
            ("observed", f"{spells.count:,}", spells.observed_mean_hours, spells.observed_longer),
            ("modelled", "", spells.modelled_mean_hours, spells.modelled_longer),
        ):
            shares = (f"{share:.0%}" for share in longer.values())
            rows.append((name, source, count, number(mean, 1), *shares))
    if not rows:
        return "No spell was seen both to begin and to end."
    headers = ("state", "", "spells", "mean hours", *(f"> {hours} h" for hours in SPELL_HOURS))
    return f"Spell lengths. If the history is Markov, each pair agrees.\n{table(headers, rows, 2)}"
