"""`advise`: solve the rest of the day, and follow its policy through sampled weather."""

import contextlib
from typing import Any

import numpy as np

from experiments.advice.forecast import Forecast, with_forecast
from experiments.advice.programme import programme
from experiments.advice.rates import nearest_state
from experiments.advice.results import Advice, LikelyDeparture
from experiments.advice.resuming import Resumed
from experiments.advice.status import FlightStatus, Status, read_status
from experiments.advice.times import present_period
from experiments.comparison.contenders import load_source, name_of
from experiments.comparison.results import caveats
from ghp_env import BudgetExceeded, InputError, Instance, Policy, Situation, checks, load_instance
from ghp_env.adapters.resolver import is_pair, own_policy
from ghp_env.airport import FileHints
from ghp_env.core.costs import air_bills
from ghp_env.instance_file import InstanceLike, same_problem
from ghp_env.paths import Stream, draw_paths, stream_key
from ghp_env.simulator.running import Simulation, Trace, batch_size
from oracle.budget import DEFAULT_MEMORY_LIMIT, Budget, Progress
from oracle.evaluation.costing import costs_of, estimate
from oracle.evaluation.determinism import NotDeterministic
from oracle.evaluation.exact import MAX_EXACT_STATES, evaluate_within
from oracle.foresight import no_hold_cost
from oracle.proof import CostAndBound
from oracle.resolving import prepare
from oracle.search.cost_to_go import ValuedPolicy

DEFAULT_TIME_LIMIT = 10.0  # seconds
_FOLLOWING_SHARE = 0.08  # of the time limit; a method has the rest
_FEWEST_PATHS, _MOST_PATHS, _MOST_CELLS = 32, 20_000, 4_000_000


def advise(
    instance: InstanceLike,
    *,
    at: str | None = None,
    period: int | None = None,
    state: int | None = None,
    rate: float | None = None,
    air_queue: int = 0,
    status: Status | None = None,
    policy: Any = "optimal",
    time_limit: float = DEFAULT_TIME_LIMIT,
    memory_limit: float = DEFAULT_MEMORY_LIMIT,
    gap: float | None = None,
    seed: int = 0,
    progress: Progress | None = None,
    forecast: Forecast | None = None,
    clock: str | None = None,
    hints: FileHints | None = None,
) -> Advice:
    """Decide who should leave next, from what has happened so far.

    Args:
        instance: The whole day.
        at, period: The present, as a local time like `11:15` or as a period. Give one.
        state, rate: The airport's state, or landings an hour, for the nearest state. Give one.
        air_queue: How many flights still circle after this period's landings.
        status: A status file, or a dict from a flight's id or place to its departure: a time, a
            period, None if it is waiting, `cancelled`, or `{"ready": time}` if it cannot leave
            before then. Other flights have kept their schedule.
        policy: As in `compare`. A method, the generalist or a function gets the rest of the day
            as its instance. A policy made for the whole day is refused if the situation is not
            one of that day's states.
        time_limit: In seconds. A policy that needs no solving takes about a tenth of it.
        memory_limit, gap, progress: As in `oracle.solve`.
        seed: The seed of the sampled paths.
        forecast: A file, or a list of dicts, with `from`, `until`, `rate` and optionally `chance`.
        clock: The status's time zone: `origin`, `local` (the default), `utc` or an IANA name.
        hints: How to read a status file that is not recognised.

    Raises:
        KeyboardInterrupt: With the attribute `advice`, if the method had a policy by then.
    """
    budget, seed = Budget(time_limit, memory_limit, progress, gap), checks.seed_number(seed)
    day = load_instance(instance)
    budget.check_room(day)
    for names, pair in (("at and period", (at, period)), ("state and rate", (state, rate))):
        if pair.count(None) != 1:
            raise InputError(f"give exactly one of {names}.")
    if at is not None:
        period = present_period(day, checks.text(at, "at"))
    period = checks.whole_number(period, "period", 0, day.horizon - 1)
    state = nearest_state(day, period, rate) if state is None else state
    state = checks.whole_number(state, "state", 0, day.capacity.states - 1)
    flights = FlightStatus()
    if status is not None:
        flights = read_status(day, period, status, clock, hints or FileHints())
    foreseen, rows = (day, []) if forecast is None else with_forecast(day, period, state, forecast)
    present = period, state, air_queue, flights.departed, flights.cancelled, flights.ready
    given = {"forecast": rows, "unforecast": day, "reading": flights.reading}
    advice = _advice(Situation(foreseen, *present), policy, budget, seed, given)
    if budget.interrupted:
        stop = KeyboardInterrupt()
        vars(stop)["advice"] = advice
        raise stop
    return advice


def _advice(
    situation: Situation, source: Any, budget: Budget, seed: int, given: dict[str, Any]
) -> Advice:
    rest, key = situation.rest, stream_key(seed, Stream.EVALUATION)
    unheld = no_hold_cost(rest)
    policy, known, note = _policy_for(situation, source, budget)
    following = budget.part(_FOLLOWING_SHARE * budget.time_limit)
    if known is None:
        with contextlib.suppress(BudgetExceeded, NotDeterministic):
            share = following.part(following.time_limit / 3)
            exact = evaluate_within(rest, policy, share, MAX_EXACT_STATES)
            known = CostAndBound(exact.cost, "exact", 0.0, None)
    if known is None:
        cost, ci95, _ = estimate(
            rest, costs_of(policy), following.part(following.remaining / 2), seed
        )
        known = CostAndBound(cost, "estimate", ci95, None)
    trace = _follow(rest, policy, following, key)
    known.is_optimal()  # raises if the cost and the bound contradict each other

    waiting = situation.waiting
    earliest = np.array([situation.earliest(place) for place in waiting], np.int32)
    periods = np.where(trace.departures < 0, rest.horizon, trace.departures)
    leaves = np.maximum(earliest, situation.period + periods[:, : len(waiting)])
    percentiles = np.quantile(leaves, [0.1, 0.5, 0.9], axis=0, method="inverted_cdf").T.tolist()
    due, goes = (when == situation.next_departures for when in (earliest, leaves[0]))
    arriving = periods + np.array([flight.duration for flight in rest.flights], np.int32)
    counts = (np.bincount(row[row <= rest.horizon], minlength=rest.horizon + 1) for row in arriving)
    arrivals = np.array(list(counts), np.int32)
    return Advice(
        situation=situation,
        policy=name_of(source),
        release=[waiting[i] for i in np.flatnonzero(goes)],
        hold=[waiting[i] for i in np.flatnonzero(due & ~goes)],
        cost=known.cost,
        kind=known.kind,
        ci95=known.ci95 or 0.0,
        lower_bound=known.lower_bound,
        no_hold_cost=unheld,
        flights=[LikelyDeparture(p, *cuts) for p, cuts in zip(waiting, percentiles, strict=True)],
        arrivals=arrivals.mean(axis=0),
        episodes=len(trace.cost),
        note=note,
        programme=programme(situation, arrivals),
        **given,
    )


def _policy_for(
    situation: Situation, source: Any, budget: Budget
) -> tuple[Policy, CostAndBound | None, str | None]:
    """Return a policy for the rest of the day, its cost if that is known already, and a note."""
    loaded, rest = load_source(source, budget), situation.rest
    if isinstance(loaded, str):
        # Reading the day has taken its time too, and so will making the advice.
        seconds = (1 - _FOLLOWING_SHARE) * budget.time_limit - 2 * budget.elapsed
        budget = budget.renewed(max(seconds, budget.time_limit / 4))
    if own := own_policy(loaded):
        # A policy that was saved for this very rest may have met another forecast.
        for_the_rest = same_problem(own.instance, rest) or (
            own.instance.horizon == rest.horizon < situation.day.horizon
        )
    else:  # a model reads observations, whose scales are those of the day that it learned on
        for_the_rest = hasattr(loaded, "for_instance") or not (
            hasattr(loaded, "predict") or is_pair(loaded)
        )
    with checks.located(f"{name_of(source)}: "):
        made = prepare(rest if for_the_rest else situation.day, loaded, budget)()
        if for_the_rest:
            doubts = caveats(made.solution.details, None) if made.solution else ()
            return made.policy, made.solution, "; ".join(filter(None, [made.note, *doubts])) or None
        resumed = Resumed(made.policy, situation)
    if not (made.solution and isinstance(made.policy, ValuedPolicy)):
        return resumed, None, made.note
    circling = air_bills(rest.model, situation.air_queue)
    cost = max(0.0, float(made.policy.cost_to_go(resumed.first)[0] - circling))
    # A search that proved the day's optimum is optimal in every other state too.
    bound = cost if made.solution.is_optimal() else None
    return resumed, CostAndBound(cost, "exact", 0.0, bound), made.note


def _follow(rest: Instance, policy: Policy, budget: Budget, key: int) -> Trace:
    """Simulate the policy on a few paths, then on as many as time allows. Return the trace."""
    simulation = Simulation(rest, policy, traced=True)
    most = np.clip(_MOST_CELLS // (len(rest.flights) + rest.horizon), _FEWEST_PATHS, _MOST_PATHS)
    size = _FEWEST_PATHS
    while size >= _FEWEST_PATHS / 2:
        began, done = budget.elapsed, simulation.episodes
        paths = draw_paths(rest, key, done, size)
        simulation.run(paths, lambda _: budget.report("following the policy through the weather"))
        in_time = size * budget.remaining / max(1e-9, budget.elapsed - began)
        size = int(min(in_time, batch_size(rest), most - simulation.episodes))
    return simulation.trace()
