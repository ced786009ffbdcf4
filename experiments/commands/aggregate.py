import argparse

from experiments.commands.options import Output, finished
from experiments.commands.report_options import add_report_options, report_destination
from experiments.display import scores
from experiments.display.terminal import interval, number, table, table_of
from ghp_env import InputError
from ghp_env.ladder import references
from oracle.scoring.aggregating import Aggregate, aggregate, stated
from oracle.scoring.ranking import Ranking, distinct_names, rankings
from oracle.scoring.results import Score


def add_arguments(parser: argparse.ArgumentParser) -> None:
    about = "one agent's results, one for each seed, from `ghp score --out` or oracle.save_score"
    parser.add_argument("results", nargs="+", metavar="FILE", help=about)
    about = "another agent's, for the paired difference"
    parser.add_argument("--against", nargs="+", action="extend", metavar="FILE", help=about)
    about = "take any agents' results on any tracks, and rank the agents on each"
    parser.add_argument("--table", action="store_true", help=about)
    add_report_options(parser)


def run(arguments: argparse.Namespace) -> Output:
    if arguments.table and arguments.against:
        raise InputError("--table sets each agent against the next. List all files, not --against.")
    if not arguments.table and (arguments.report or arguments.figures or arguments.format):
        raise InputError("a report shows the table of agents. Add --table.")
    return _ranked(arguments) if arguments.table else _one_agent(arguments)


def _one_agent(arguments: argparse.Namespace) -> Output:
    found = aggregate(arguments.results, arguments.against)
    agents = [found, found.against] if found.against else [found]
    names = distinct_names(agents)
    columns = [_column(agent) for agent in agents]
    rows = [[label, *(column[label] for column in columns)] for label in columns[0]]
    parts = [
        _lead(found.results[0]),
        table(["agent", *names], rows, 1 + len(agents)),
        found.against and scores.verdict(found, *names),
        scores.few_instances(found.results[0]),
    ]
    warning = scores.doubts(zip(names, agents, strict=True))
    document = found.summary() | ({"warning": warning} if warning else {})
    return document, "\n\n".join(part for part in parts if part)


def _lead(result: Score) -> str:
    words = scores.track_words(result.track, result.split, result.track_sha256)
    whose = "" if result.track_sha256 else ", and are this release's"
    return f"T{words[1:]}. Bounds are proven{whose}.\n{scores.INTERVALS}"


def _column(agent: Aggregate) -> dict[str, str]:
    seeds = ((stated(result, "seed"), result.percent_above) for result in agent.results)
    return {
        "% above bound": interval(agent.percent_above, agent.percent_ci95, 2),
        "score": number(agent.score, 1),
        "% by seed": ", ".join(
            number(percent, 2) + ("" if seed is None else f" ({seed})") for seed, percent in seeds
        ),
        "paths": number(min(result.episodes for result in agent.results), 0),
        "steps": number(stated(agent.results[0], "steps"), 0),
        **scores.model_use(agent),
    }


def _ranked(arguments: argparse.Namespace) -> Output:
    found = rankings(arguments.results)
    report = report_destination(arguments)  # once the inputs are known, so that none is overwritten
    warning = scores.doubts(pair for r in found for pair in zip(r.names, r.agents, strict=True))
    rows = [row for ranking in found for row in ranking.rows()]
    document = {"ladder_version": references.VERSION, "rows": rows, "warning": warning}
    output = document, "\n\n\n".join(map(_ranking_text, found))
    if report:
        from experiments.report.ranking import ranking_sections

        with finished(output):
            report.write(ranking_sections(found))
    return output


def _ranking_text(ranking: Ranking) -> str:
    best = number(ranking.first.best_known_percent, 2)
    closing = [scores.ties(ranking), f"The best known policies are {best}% above the bound."]
    closing.append(scores.few_instances(ranking.first) or "")
    parts = _lead(ranking.first), table_of(scores.ranking_rows(ranking))
    return "\n\n".join([*parts, "\n".join(filter(None, closing))])
