"""How a comparison was made, in words: its days, its chain, and what each policy was tuned on."""

from experiments.comparison.results import Comparison, PolicyResult
from experiments.comparison.text import paths_used
from experiments.comparison.who_pays import time_text
from experiments.report.problem import prices_and_rules
from ghp_env import Instance
from ghp_env.paths import are_days, path_days


def method_paragraphs(comparison: Comparison) -> list[str]:
    instance, days = comparison.instance, path_days(comparison.paths)
    tested = f"The policies were tested on {paths_used(comparison)}."
    if are_days(comparison.paths):
        rate = "recorded rate, and a policy sees the nearest state" * comparison.as_recorded
        tested += f" Flights land at the {rate or 'rate of each recorded state'}."
    if days and days.left_out:
        tested += f" Treated as not recorded: {days.left_out}."
    return [f"{tested} {_chain(instance)}", prices_and_rules(instance)]


def _chain(instance: Instance) -> str:
    if (declared := instance.capacity.declared) is None:
        return "The instance does not say what its chain was fitted to; one from ghp import does."
    rates = ", ".join(f"{rate:g}" for rate in declared.rates)
    other = f", less {declared.other_traffic:g} of other traffic" * (declared.other_traffic > 0)
    return f"The weather's model is {declared.source}. Its states land {rates} an hour{other}."


def method_rows(comparison: Comparison) -> list[dict[str, str]]:
    return [
        {"policy": result.name, "planned and tuned": _tuning(result, comparison.instance)}
        for result in comparison.ran
    ]


def _tuning(result: PolicyResult, instance: Instance) -> str:
    details, sentences = result.details, []
    days = f", from {details['days']}" if "days" in details else ""
    if "scenarios_from" in details:
        tree = f" in {details['branches']:,} branches" if "branches" in details else ""
        again = f", again every {details['replan']} periods" if "replan" in details else ""
        source = f"{details['scenarios']:,} scenarios ({details['scenarios_from']}{days})"
        sentences.append(f"Planned on {source}{tree}{again}.")
    if "switch_cost" in details:
        how = "tuned" if "tuning_finished" in details else "as given"
        sentences.append(f"Switch cost {details['switch_cost']:g}, {how}.")
    if "tuned_on" in details:
        scope = time_text(details["scope"], instance.period_minutes)
        sentences.append(
            f"Tuned on {details['tuned_on']}{days}: scope {details['scope']}, so it holds flights "
            f"of up to {scope}, and buffer {details['buffer']}, the flights that it lets circle."
        )
    if "closed" in details:
        sentences.append("Solved for the chain, and has seen no recorded day.")
    return " ".join(sentences) or "Nothing was tuned here."
