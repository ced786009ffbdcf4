"""The controller's table: each flight's scheduled and controlled times, as CSV."""

import codecs
import csv
import functools
import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from experiments.display.clock import clock_times
from ghp_env import Instance, files
from ghp_env.core.model import Ints
from ghp_env.paths import Days
from ghp_env.situation import CIRCLING

COLUMNS: tuple[str, ...] = (
    "path",
    "flight",
    "carrier",
    "origin",
    "status",
    "scheduled_departure",
    "controlled_departure",
    "delay_minutes",
    "scheduled_arrival",
    "controlled_arrival",
    "controlled_departure_utc",
    "scheduled_period",
    "controlled_period",
)


def check_clock(instance: Instance) -> None:
    if instance.start is None or instance.period_minutes is None:
        warnings.warn(
            f"{instance.name} lacks start or period_minutes, so the table has periods and no "
            "clock times. Add both to the instance file.",
            stacklevel=2,
        )


def save_controller_table(
    instance: Instance, departures: Ints, path: files.FilePath, days: Days | None = None
) -> None:
    """Write a row for each path and flight. `departures` is as in `ghp_env.replay`'s result."""
    columns, rows = COLUMNS, _rows(instance, departures)
    if days:
        columns, rows = (*columns, "date"), ([*row, days.dates[row[0] - 1]] for row in rows)
    save_flight_table(instance, columns, rows, path)


def save_flight_table(
    instance: Instance,
    columns: Sequence[str],
    rows: Iterable[Sequence[object]],
    path: files.FilePath,
) -> None:
    labels = "".join(f"{f.id}{f.carrier}{f.origin}" for f in instance.flights)
    encoding = "utf-8" if labels.isascii() else "utf-8-sig"  # Excel needs the mark to see UTF-8
    with files.atomic_write(path) as file:
        writer = csv.writer(codecs.getwriter(encoding)(file))
        writer.writerow(columns)
        writer.writerows(rows)


def _rows(instance: Instance, departures: Ints) -> Iterator[list[Any]]:
    clock = functools.cache(functools.partial(clock_times, instance))
    labels = [
        [files.spreadsheet_text(text or "") for text in (f.id or f"#{index}", f.carrier, f.origin)]
        for index, f in enumerate(instance.flights)
    ]
    for number, periods in enumerate(departures, 1):
        for flight, label, left in zip(instance.flights, labels, periods.tolist(), strict=True):
            if flight.flown or flight == CIRCLING:  # it left before period 0
                status, lands = (
                    "in the air" if flight.flown else "circling",
                    clock(flight.duration)[0],
                )
                yield [
                    number,
                    *label,
                    status,
                    "",
                    "",
                    "",
                    "",
                    lands * bool(flight.flown),
                    "",
                    "",
                    "",
                ]
                continue
            due, gone = flight.departure - flight.waited, left >= 0
            status = "exempt" if flight.exempt else "on time" if left == due else "held"
            controlled, in_utc = clock(left) if gone else ("", "")
            yield [
                number,
                *label,
                status if gone else "never left",
                clock(due)[0],
                controlled,
                (left - due) * instance.period_minutes if gone and instance.period_minutes else "",
                clock(due + flight.duration)[0],
                clock(left + flight.duration)[0] if gone else "",
                in_utc,
                due,
                left if gone else "",
            ]
