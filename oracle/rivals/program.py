"""A mixed-integer program, written in blocks of rows and solved by HiGHS within a budget."""

import functools
import os
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import Any

import numpy as np

from ghp_env.compiling.jit import off_the_clock
from ghp_env.core.model import Floats, Longs
from ghp_env.errors import BudgetExceeded, GhpError
from oracle.budget import Budget

ABSENT = -1  # in place of a column: a quantity that is always 0
_BYTES_AN_ENTRY = 600  # HiGHS's peak, for each row, column and coefficient
_FULL_SEARCH_COLUMNS = 2000
_MAX_SEARCH_NODES = 1000  # a limit on work, not on time, so that plans repeat
_QUICK_ENTRIES = 50_000  # such a relaxation takes a moment
_DEVEX = 1
_WHOLE = 1e-6
_UNSEEN = 1e-5  # of the scaled costs: HiGHS's tolerances, of up to 1e-6, may take less for 0
_EXACT_TOLERANCE = 1e-8
TOLERANCE = 1e-4  # of the cost, unless a program is solved exactly

Term = tuple[Any, Any]  # a coefficient and a column, for each row of a block


def check_room(budget: Budget, needed: float) -> None:
    """Stop if the time is up, or if `needed` bytes are too many."""
    if needed > budget.bytes:
        raise BudgetExceeded(
            f"needs about {needed / 1e9:.2g} GB at this number of scenarios, over the memory "
            f"limit of {budget.memory_limit:g} GB (--memory-limit)"
        )
    if budget.remaining <= 0:
        raise _out_of_time(budget)


def _out_of_time(budget: Budget) -> BudgetExceeded:
    return BudgetExceeded(
        f"reached the time limit of {budget.time_limit:g} s (--time-limit) "
        "at this number of scenarios"
    )


@dataclass(frozen=True, eq=False)
class Answer:
    values: Longs  # [column], rounded; `ABSENT` indexes a last 0
    optimal: bool  # False if the search was cut short, or the costs lie too far apart for HiGHS


class Program:
    """A minimisation over columns that are at least 0.

    Rounding the whole-number columns of a relaxed solution must leave it possible to complete.
    """

    def __init__(self, budget: Budget, exactly: bool, one_of_many: bool = False) -> None:
        self._budget, self._exactly, self._one_of_many = budget, exactly, one_of_many
        self._costs: list[Floats] = []
        self._whole: list[Any] = []
        self._caps: list[tuple[Longs, Any]] = []
        self._limits: list[Floats] = []
        self._entries: list[tuple[Longs, Longs, Floats]] = []
        self._rows = self._columns = self._size = 0

    def _grow(self, entries: int) -> None:
        self._size += entries
        check_room(self._budget, self._size * _BYTES_AN_ENTRY)

    def columns(self, costs: Floats, whole: bool = False) -> Longs:
        self._grow(len(costs))
        self._costs.append(costs)
        self._whole.append(np.full(len(costs), whole))
        self._columns += len(costs)
        return np.arange(self._columns - len(costs), self._columns)

    def at_most(self, limits: Any, *terms: Term) -> None:
        """Add a row for each limit, which the sum of the terms may not exceed."""
        rows = self._rows + np.arange(len(limits))
        self._grow(len(rows))
        for coefficient, columns in terms:
            used = columns != ABSENT
            self._grow(int(used.sum()))
            self._entries.append(
                (rows[used], columns[used], np.broadcast_to(coefficient, used.shape)[used])
            )
        self._limits.append(np.asarray(limits, np.float64))
        self._rows += len(rows)

    def cap(self, columns: Longs, limits: Any) -> None:
        self._caps.append((columns, limits))

    def charge_excess(self, columns: Longs, marks: Any, costs: Floats) -> None:
        """Add a cost for each unit by which a column passes its mark."""
        self.at_most(np.broadcast_to(marks, len(columns)), (1, columns), (-1, self.columns(costs)))

    def solve(self) -> Answer:
        """Solve the relaxation, and branch from its rounding in the rare case of fractions."""
        highs = self._loaded()
        if self._one_of_many and self._size <= _QUICK_ENTRIES:  # these halve a small one's time
            highs.setOptionValue("presolve", "off")
            highs.setOptionValue("simplex_dual_edge_weight_strategy", _DEVEX)
        status = self._run(highs, self._budget.remaining, quick=True)
        if status in ("kTimeLimit", "kInterrupt"):
            raise _out_of_time(self._budget)
        if status != "kOptimal":
            raise GhpError(
                f"HiGHS could not solve the program ({status}). "
                "Bring the ground and air costs closer together, or use fewer scenarios."
            )
        values = np.array(highs.getSolution().col_value)
        whole = np.flatnonzero(np.concatenate(self._whole)).astype(np.int32)
        if not (optimal := bool((abs(values - np.round(values))[whole] <= _WHOLE).all())):
            values, optimal = self._branch(highs, whole, values)
        # Costs are never negative, so what HiGHS cannot see can at most be saved in full.
        costs = self._scaled_costs()
        unseen = costs[costs < _UNSEEN] @ values[costs < _UNSEEN]
        optimal &= bool(
            unseen <= (_EXACT_TOLERANCE if self._exactly else TOLERANCE) * costs @ values
        )
        return Answer(np.r_[_rounded(values), 0].astype(np.int64), optimal)

    def _scaled_costs(self) -> Floats:
        """Return costs of about 1, since HiGHS's tolerances are absolute and rare branches tiny."""
        costs = np.concatenate(self._costs)
        return costs / (max(np.median(costs[costs > 0]), costs.max() * 1e-9) if costs.any() else 1)

    def _loaded(self) -> Any:
        with off_the_clock():
            import highspy
            from scipy import sparse

        rows, columns, values = map(np.concatenate, zip(*self._entries, strict=True))
        matrix = sparse.csr_array((values, (rows, columns)), (self._rows, self._columns), float)
        costs = self._scaled_costs()
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("threads", 1)
        highs.setOptionValue("mip_rel_gap", 0.0 if self._exactly else TOLERANCE)
        if not self._exactly:
            highs.setOptionValue("mip_max_nodes", _MAX_SEARCH_NODES)
        most = np.full(len(costs), np.inf)
        for capped, limits in self._caps:
            most[capped] = limits
        highs.addVars(len(costs), np.zeros(len(costs)), most)
        highs.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs)
        highs.addRows(
            self._rows,
            np.full(self._rows, -np.inf),
            np.concatenate(self._limits),
            matrix.nnz,
            matrix.indptr[:-1].astype(np.int32),
            matrix.indices.astype(np.int32),
            matrix.data,
        )
        return highs

    def _branch(self, highs: Any, whole: Any, relaxed: Floats) -> tuple[Floats, bool]:
        """Branch to whole values; in a large program, only to those next to `relaxed`."""
        import highspy

        bound = highs.getInfo().objective_function_value
        highs.setOptionValue("presolve", "choose")
        full = self._exactly or len(whole) <= _FULL_SEARCH_COLUMNS
        if not full:
            low, high = np.floor(relaxed[whole] + _WHOLE), np.ceil(relaxed[whole] - _WHOLE)
            highs.changeColsBounds(len(whole), whole, low, high)
        integer = np.full(len(whole), int(highspy.HighsVarType.kInteger), np.uint8)
        highs.changeColsIntegrality(len(whole), whole, integer)
        highs.setSolution(len(whole), whole, _rounded(relaxed[whole]))
        finished = self._run(highs, self._budget.remaining / 2) == "kOptimal"
        if not highs.getSolution().value_valid:
            return relaxed, False
        close = highs.getInfo().objective_function_value <= bound * (1 + TOLERANCE)
        return np.array(highs.getSolution().col_value), finished and (full or close)

    def _run(self, highs: Any, seconds: float, quick: bool = False) -> str:
        """Return HiGHS's status. Run it in a thread, so this one can report and hear Ctrl-C."""
        stop_at = self._budget.elapsed + seconds
        highs.setOptionValue("time_limit", max(seconds, 1e-3))
        highs.HandleUserInterrupt = not (quick and self._size <= _QUICK_ENTRIES)  # it takes time
        running = _threads(os.getpid()).submit(highs.run)
        try:
            while not wait([running], 0.1).done and self._budget.elapsed < stop_at:
                self._budget.report(f"solving a program of {self._columns:,} variables")
        finally:
            if not running.done():
                highs.cancelSolve()
                wait([running])
        running.result()
        return str(highs.getModelStatus().name)


@functools.cache
def _threads(process: int) -> ThreadPoolExecutor:
    """Return this process's pool of threads for HiGHS alone.

    Its first run in a thread fixes how many workers it has there. In the caller's thread, our
    number would clash with that of the user's own programs.
    """
    return ThreadPoolExecutor()


def _rounded(values: Floats) -> Floats:
    """Round at just under a half, so that solver noise cannot send equal halves different ways."""
    return np.floor(values + 0.5 + np.pi * 1e-4)
