"""Importing an invented month of national data, against `pandas.read_csv` on the needed columns."""

import argparse
import importlib.util
import subprocess
import sys
import tempfile
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from experiments.benchmarks.measure import Benchmark, best_seconds, in_fresh_process, peak_bytes
from ghp_env import GhpError
from ghp_env.airport import import_schedule

_ROWS, _WIDTH, _DAYS = 600_000, 110, 30
_DATE, _RATES = "2024-06-12", (126, 115, 104)
_HUB = "ATL"  # with more than its real share of the flights
_AIRPORTS = f"{_HUB} BOS CLT DCA DTW EWR FLL IAD JFK LGA MCO MIA PHL PIT RDU TPA".split()
_NEEDED = {
    5: "FlightDate",
    6: "Reporting_Airline",
    10: "Flight_Number_Reporting_Airline",
    14: "Origin",
    23: "Dest",
    29: "CRSDepTime",
    40: "CRSArrTime",
    47: "Cancelled",
    50: "CRSElapsedTime",
}
_FILLED = 62  # in BTS files the later columns, about diversions, are mostly empty


def write_month(path: Path, rows: int = _ROWS) -> None:
    """Write a CSV with lines about as long as a BTS download's, and commas inside quoted text."""
    random = np.random.default_rng(0)
    filler = ['"Some City, ST"' if at in (15, 24) else f"{at * 7}.00" for at in range(_FILLED)]
    cells = ['"{}"' if at in _NEEDED else cell for at, cell in enumerate(filler)]
    line = ",".join(cells + ['""' * (at % 2) for at in range(_FILLED, _WIDTH)]) + "\n"
    origin = random.integers(len(_AIRPORTS), size=rows)
    destination = (origin + random.integers(1, len(_AIRPORTS), rows)) % len(_AIRPORTS)
    leaves, elapsed = random.integers(300, 1400, rows), random.integers(50, 240, rows)
    hhmm = [f"{minute // 60 % 24:02}{minute % 60:02}" for minute in range(2 * 1440)]
    flights = np.column_stack([origin, destination, leaves, elapsed]).tolist()
    with open(path, "w") as file:
        file.write(",".join(f'"{_NEEDED.get(at, f"Other{at}")}"' for at in range(_WIDTH)) + "\n")
        for row, (start, end, time, minutes) in enumerate(flights):
            day = f"2024-06-{row % _DAYS + 1:02}"
            route = day, "XA", row % 9973, _AIRPORTS[start], _AIRPORTS[end]
            file.write(line.format(*route, hhmm[time], hhmm[time + minutes], "0.00", minutes))


def _peak_megabytes(path: Path) -> float:
    with warnings.catch_warnings(action="ignore"):
        import_schedule(path, _HUB, _RATES, date=_DATE)
    return peak_bytes() / 1e6


def _against_pandas(kind: str, path: Path, repeats: int) -> Benchmark:
    import pandas

    command = [sys.executable, "-m", "experiments", "import", str(path), "--airport", _HUB]
    command += ["--date", _DATE, "--rates", ",".join(map(str, _RATES))]
    command += ["--out", str(path.with_name("instance.json"))]
    ours, theirs = best_seconds(
        lambda: subprocess.run(command, check=True, capture_output=True),
        lambda: pandas.read_csv(path, usecols=list(_NEEDED.values())),
        repeats=repeats,
    )
    detail = f"{ours:.2f} s for the whole command against {theirs:.2f} s for the call"
    return Benchmark(f"ghp import over read_csv, {kind}", ours / theirs, detail, at_most=2)


def run(arguments: argparse.Namespace) -> Iterator[Benchmark]:
    if importlib.util.find_spec("pandas") is None:
        raise GhpError(
            "this benchmark's yardstick is pandas. Install it with `pip install pandas`."
        )
    with tempfile.TemporaryDirectory() as folder:
        plain, zipped = Path(folder, "month.csv"), Path(folder, "month.zip")
        write_month(plain, _ROWS)
        with zipfile.ZipFile(zipped, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            archive.write(plain, plain.name)
        yield _against_pandas("CSV", plain, repeats=2)
        yield _against_pandas("zip", zipped, repeats=1)
        detail = f"{_ROWS:,} rows, {_WIDTH} columns, {plain.stat().st_size / 1e6:.0f} MB"
        peak = in_fresh_process(_peak_megabytes, plain)
        yield Benchmark("peak memory of an import, MB", peak, detail, at_most=1000)
