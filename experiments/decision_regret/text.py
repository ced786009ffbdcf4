"""Regret by decision, as tables."""

from typing import Any

from experiments.decision_regret.by_decision import MISTAKES, Regret
from experiments.decision_regret.sampling import EstimatedRegret, Shares
from experiments.display.terminal import interval, number, rounded_down, table
from ghp_env import Instance
from ghp_env.core.model import Floats
from ghp_env.instance import group_labels

_SHOWN_PERIODS = 10


def _about_notice(instance: Instance) -> list[str]:
    said = f"Periods are those of the decisions: flights leave {instance.notice} later."
    return [said] if instance.notice else []


class PrintableEstimate(EstimatedRegret):
    def __str__(self) -> str:
        reference = f"the optimum, {number(self.reference_cost)}"
        if self.optimum is None:
            bound = rounded_down(self.lower_bound or 0.0)
            reference = f"the best known policy. No policy costs less than {bound} (proven)"
        title = (
            f"{self.policy} on {self.instance.name}: cost {interval(self.cost, self.ci95)}, which "
            f"is {interval(self.gap, self.gap_ci95)} above {reference}.\n"
            f"Each ± is the 95% interval of an estimate from {self.episodes:,} paths."
        )
        means = self.by_period.means
        periods = sorted((t for t, mean in enumerate(means) if mean), key=lambda t: -means[t])
        if not periods:
            return f"{title}\nOn these paths, no decision of its own made a difference."
        states = {k: str(k) for k in range(len(self.by_weather.means))}
        mistakes = {k: name.replace("_", " ") for k, name in enumerate(MISTAKES)}
        sections = [
            title,
            self._table(
                "period", {t: str(t) for t in sorted(periods[:_SHOWN_PERIODS])}, self.by_period
            ),
            *[f"Those are the {_SHOWN_PERIODS} costliest. --json has every period."]
            * (len(periods) > _SHOWN_PERIODS),
            self._table("airport state", states, self.by_weather),
            self._table("mistake", mistakes, self.by_mistake),
        ]
        return "\n\n".join(sections + _about_notice(self.instance))

    def _table(self, heading: str, labels: dict[int, str], shares: Shares) -> str:
        clear = self.gap > self.gap_ci95  # shares of a gap that may be 0 mean nothing
        rows = [
            (label, interval(mean, ci95), f"{mean / self.gap:z.0%}" if clear else "-")
            for place, label in labels.items()
            for mean, ci95 in [(shares.means[place], shares.ci95[place])]
        ]
        return table((heading, "regret", "share"), rows)


class PrintableRegret(Regret):
    def __str__(self) -> str:
        title = f"{self.policy} on {self.instance.name}: {self._figures()}"
        if not self.parts.any():
            whole = f"\nIts decision is optimal in all {self.states:,} states that it reaches."
            return title + ("" if self.cost is None else whole)
        by_mistake = self.summary()["by_mistake"].items()
        kinds = ", ".join(f"{name.replace('_', ' ')} {number(v, 4)}" for name, v in by_mistake)
        sections = [title, self._period_table(), f"By mistake: {kinds}."]
        sections += _about_notice(self.instance)
        if self.worst:
            sections += [
                f"The costliest decisions, of {self.states:,} (flights as count x duration):",
                self._decision_table(),
            ]
        return "\n\n".join(sections)

    def _figures(self) -> str:
        if self.optimum is None:
            bound = rounded_down(self.lower_bound or 0.0, 3)
            return f"stopped before the optimum was proven. It is at least {bound}."
        if self.cost is None:
            return (
                f"stopped with {len(self.parts)} of {self.instance.horizon} periods done. "
                f"The optimum is {number(self.optimum, 6)} (exact).\nThose periods' regret is "
                f"exact too, so the gap is at least {rounded_down(self.parts.sum(), 6)}."
            )
        return (
            f"cost {number(self.cost, 6)}, optimum {number(self.optimum, 6)}, "
            f"gap {number(self.cost - self.optimum, 6)}. All figures are exact."
        )

    def _period_table(self) -> str:
        cells = self.parts.sum(axis=2)
        lines: list[tuple[Any, Floats]] = [(t, row) for t, row in enumerate(cells) if row.any()]
        rows = [
            (label, *(number(v, 4) for v in (*row, row.sum())), f"{row.sum() / cells.sum():.1%}")
            for label, row in [*lines, ("all", cells.sum(axis=0))]
        ]
        states = (f"state {index}" for index in range(cells.shape[1]))
        return table(("period", *states, "regret", "share"), rows)

    def _decision_table(self) -> str:
        def flights(counts: list[int]) -> str:
            pairs = zip(counts, group_labels(self.instance), strict=True)
            return " ".join(f"{count}x{duration}" for count, duration in pairs if count) or "none"

        rows = [
            (
                *(item.period, item.weather, item.air_queue),
                *map(flights, (item.holds, item.optimal_holds)),
                *(number(value, 4) for value in (item.chance, item.loss, item.regret)),
            )
            for item in self.worst
        ]
        headers = ("period", "state", "air queue", "held", "optimal", "chance", "loss", "regret")
        return table(headers, rows, 5)
