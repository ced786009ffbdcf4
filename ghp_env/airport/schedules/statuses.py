"""Which flights of a schedule were cancelled or diverted."""

import re
from collections.abc import Collection

from ghp_env.airport.codes import find
from ghp_env.airport.tables import cells
from ghp_env.airport.tables.table import Record, Table, simplified
from ghp_env.airport.tables.tally import Tally, column_flag, ignore_flag, listed
from ghp_env.errors import InputError

# All are searched for in simplified text.
_CANCELLED = re.compile(
    "^(?!(not?|non|nicht|un)(cancel|annul)).*(cancel(?!lation)|annul|anulad|gestrichen|storniert)"
    "|^(cnx|cxl|cnl|cncl|canx|cxx)d?$|^cancellation$|not(operat|flown)|naorealizado|nooper|iptal"
    "|odwo.an|installd|innstilt|aflyst|peruttu|отмен|取消|欠航"
)
_DIVERTED = re.compile("divert|diversion|umgeleitet|desviad|deroute|dirottat|alternad|uitgeweken")
_FLOWN = re.compile(
    "land|arriv|depart|sched|active|ontime|delay|late|early|expect|estimat|enroute|air|board|gate"
    "|flown|operat|complet|confirm|approach|notcancel|^ok$|plan|verspat|punkt|realizad|previst"
    "|att?err|retard|ritard|^pose|^wait|^held$|^hold|^ready$|taxi"
)
STATUS_HEADING = re.compile(
    r"^(?!.*(codeshar|cs|marital|book|seat|delay)).*(status|statut|estado|situa|durum|статус|状态)"
    r"|^(flight)?stat[eo]$|^stato|^etat|outcome"
)
REMARK_HEADING = re.compile(f"rem|bemerk|observa|comment|{_CANCELLED.pattern}|{_DIVERTED.pattern}")
_BY_ABSENCE = ("actual-departure", "actual-elapsed")


def cancellation_role(table: Table) -> str | None:
    """Return the role of the column that says best whether a flight was cancelled."""
    return next(filter(table.has, ("cancelled", "cancellation-code", "status", *_BY_ABSENCE)), None)


def says_cancelled(text: str) -> bool:
    return bool(_CANCELLED.search(simplified(text)))


def cancelled_lines(
    table: Table, records: list[Record], given: Collection[str], tally: Tally
) -> set[int]:
    """Return the lines of the cancelled flights, in a table that need not say which those are."""
    meant, lines = {value.strip().casefold() for value in given}, set[int]()
    guessed = _assign_columns(table, records, meant)
    for role in filter(table.has, ("cancelled", "status")):
        verdicts = {text: _is_cancelled(role, text, meant) for text in {r[role] for r in records}}
        lines |= {record.line for record in records if verdicts[record[role]]}
        unknown = sorted(text for text, verdict in verdicts.items() if verdict is None)
        if unknown and role == "status":
            _warn_of_unknown(table.name(role), unknown, tally)
    if guessed and lines:
        _warn_of_guess(table, tally)
    return lines


def _warn_of_guess(table: Table, tally: Tally) -> None:
    name = table.flag_name(table.columns["status"])
    tally.warn(
        f"flights are taken to be cancelled by the column {name}, which is not headed as a status. "
        f"If that is right, add {column_flag('status', name)}; if not, {ignore_flag(name)}."
    )


def _warn_of_unknown(column: str, unknown: list[str], tally: Tally) -> None:
    tally.warn(
        f"the column {column} holds {listed(unknown, 5)}, and those flights are taken to have "
        "flown. Say which values mean cancelled with --cancelled-values, as in "
        f"--cancelled-values C,X. If it is not a status, add {ignore_flag(column)}."
    )


def sift_statuses(
    table: Table, records: list[Record], drop: bool, given: Collection[str], tally: Tally
) -> list[Record]:
    """Note the cancelled and diverted flights. Return the rows, less the cancelled if `drop`."""
    meant = {value.strip().casefold() for value in given}
    guessed = _assign_columns(table, records, meant)
    _note_diverted(table, records, tally)
    role = cancellation_role(table)
    if role is None:
        if drop or meant:
            raise InputError(
                "it does not say which flights were cancelled. Download the column CANCELLED too, "
                "name one with --column cancelled=NAME, or leave out --drop-cancelled."
            )
        return records
    column, texts = table.name(role), sorted({record[role] for record in records})
    verdicts = {text: _is_cancelled(role, text, meant) for text in texts}
    unknown = [text for text in texts if verdicts[text] is None]
    cancelled = [text for text in texts if verdicts[text]]
    if unknown and (drop or (len(texts) > 1 and not cancelled)):
        _warn_of_unknown(column, unknown, tally)
    if meant and not cancelled:
        tally.notes.append(f"No cell of {column} is among --cancelled-values: {listed(texts, 5)}.")
    flown = [record for record in records if not verdicts[record[role]]]
    count = len(records) - len(flown)
    what = "cancelled or diverted" if role == "actual-elapsed" else "cancelled"
    if role == "status" and cancelled:
        column += f" ({listed(cancelled, 3)})"
    if drop and count and role == "status" and guessed:
        _warn_of_guess(table, tally)
    if drop:
        tally.skip(f"{what}, going by {column}", count)
    elif count:
        tally.notes.append(
            f"Flights {what} that day, going by {column}: {count:,}. See --drop-cancelled."
        )
    return flown if drop else records


def _assign_columns(table: Table, records: list[Record], meant: set[str]) -> bool:
    """Find the columns of cancellations, and return whether one was chosen by its values alone."""
    scores = {}
    for at in table.spare_read():
        name, texts = simplified(table.header[at]), {record[at] for record in records}
        is_flag = None not in map(cells.yes_or_no, texts)
        is_figure = not is_flag and any(text[:1].isdigit() for text in texts)
        if _CANCELLED.search(name) and is_flag and not table.has("cancelled"):
            table.assign("cancelled", at)
        elif _DIVERTED.search(name) and not is_figure and not table.has("diverted"):
            table.assign("diverted", at)
        said = [simplified(text) for text in texts if text[:1].isalpha()]
        us_states = name == "state" and all(len(text) == 2 for text in said)
        headed = STATUS_HEADING.search(name) and not us_states
        fitting = bool(headed or REMARK_HEADING.search(name))
        # CNX is Chiang Mai, where most of a column's other words are airports too.
        if not headed and 2 * sum(bool(find(text)) for text in texts if len(text) == 3) > max(
            len(said), 2
        ):
            said = []
        cancels, diverts = any(map(_CANCELLED.search, said)), any(map(_DIVERTED.search, said))
        scores[at] = (  # the strongest sign first
            fitting and any(text.casefold() in meant for text in texts),
            fitting and cancels,
            fitting and diverts,
            bool(headed) and any(texts) and cancellation_role(table) in (None, *_BY_ABSENCE),
            cancels,
            diverts,
        )
    if scores and not table.has("status") and not table.has("cancelled", "diverted"):
        best = max(scores, key=scores.__getitem__)
        if any(scores[best]) and best in table.spare():
            table.assign("status", best)
            return not any(scores[best][:4])
    return False


def _is_cancelled(role: str, text: str, meant: set[str]) -> bool | None:
    """Return whether a cell means that its flight was cancelled, or None if that is unclear."""
    if role in _BY_ABSENCE:
        return not text or (role == "actual-elapsed" and not re.search("[1-9]", text))
    if meant:
        return text.casefold() in meant
    if role == "cancellation-code":
        return text.upper() not in ("", "N", "0")
    if (role == "cancelled" or not text) and (answer := cells.yes_or_no(text)) is not None:
        return answer
    word = simplified(text)
    if _CANCELLED.search(word):
        return True
    return False if _FLOWN.search(word) or _DIVERTED.search(word) else None


def _note_diverted(table: Table, records: list[Record], tally: Tally) -> None:
    for role in filter(table.has, ("diverted", "status", "cancelled")):
        diverted = {
            text
            for text in {record[role] for record in records}
            if _DIVERTED.search(simplified(text))
            or (role == "diverted" and cells.yes_or_no(text) is not False)
        }
        if count := sum(record[role] in diverted for record in records):
            tally.notes.append(
                f"Flights diverted that day, going by {table.name(role)}: {count:,}. "
                "They were due to land here, so they count as the others do."
            )
            return
