"""Days of the week as timetables write them. A cell is read whole, or not at all."""

import re
from collections.abc import Collection

from ghp_env.airport.tables.table import simplified

_WEEKS = [
    week.split()
    for week in (
        "monday tuesday wednesday thursday friday saturday sunday",
        "montag dienstag mittwoch donnerstag freitag samstag sonntag",
        "lundi mardi mercredi jeudi vendredi samedi dimanche",
        "lunes martes miercoles jueves viernes sabado domingo",
        "segundafeira tercafeira quartafeira quintafeira sextafeira sabado domingo",
        "lunedi martedi mercoledi giovedi venerdi sabato domenica",
        "maandag dinsdag woensdag donderdag vrijdag zaterdag zondag",
    )
]
_ALL = set(range(1, 8))
_DAILY = "daily|every ?day|t[aä]glich|quotidien|di[aá]rio|giornaliero|dagelijks"
_EXCEPT = re.compile(rf"(?:(?:{_DAILY}),? ?)?(?:except|excl?|ex|x|außer|sauf|excepto)\.? ?(.+)")
_RANGE = re.compile(r" ?[-\u2010-\u2015\u2212~] ?| (?:to|through|thru|bis|à|au|a) ")
_BETWEEN = re.compile(r" ?[,;/&+] ?| (?:and|und|et|y) | ")
_IN_PLACES = re.compile("".join(f"[-._*0{n}]" for n in range(1, 8)))
_RISING = re.compile("1?2?3?4?5?6?7?")
_MARKS = re.compile("[YN]{7}|[01]{7}|" + "".join(f"[-._{letter}]" for letter in "MTWTFSS"))

Days = dict[str, set[int]]  # by cell; 1 is Monday, as in IATA's timetables


def readable_weekdays(texts: Collection[str]) -> Days:
    """Return the days of those cells that can be read, in the language that reads the most."""
    if all(map(_MARKS.fullmatch, texts)):
        return {t: {n for n, mark in enumerate(t, 1) if mark not in "-._N0"} for t in texts}
    best: Days = {}
    for week in _WEEKS:
        days = {text: found for text in texts if (found := _days(text, week))}
        if len(days) == len(texts):
            return days
        best = max(best, days, key=len)
    return best


def weekdays(texts: Collection[str]) -> Days | None:
    """Return the days of cells like `Mon, Wed`, `Mo-Fr` or `1.3.5..`, or None unless all are."""
    days = readable_weekdays(texts)
    return days if len(days) == len(texts) else None


def days_named(word: str) -> set[int]:
    """Return the days that a heading such as `Mo` names in any language."""
    return {day for week in _WEEKS if not word.isdigit() and (day := _day(word, week))}


def _days(text: str, week: list[str]) -> set[int]:
    """Return the days of one cell, or none if any part of it is not understood."""
    text = re.sub(r"(?<=\d)\.0$", "", " ".join(text.lower().split())).replace("-feira", "")
    if re.fullmatch(_DAILY, text):
        return _ALL
    if excepted := _EXCEPT.fullmatch(text):
        days = _listed(excepted[1], week)
        return days and _ALL - days
    return _listed(text, week)


def _listed(text: str, week: list[str]) -> set[int]:
    if _IN_PLACES.fullmatch(text):
        return set(map(int, re.findall("[1-7]", text)))
    found: set[int] = set()
    for part in _BETWEEN.split(_RANGE.sub("-", text).rstrip(" ,;")):
        ends = [_day(word, week) for word in part.split("-")]
        if part and _RISING.fullmatch(part):
            found |= set(map(int, part))
        elif len(ends) <= 2 and all(ends):  # a range may run over the weekend
            found |= {(ends[0] - 1 + n) % 7 + 1 for n in range((ends[-1] - ends[0]) % 7 + 1)}
        else:
            return set()
    return found


def _day(word: str, week: list[str]) -> int:
    """Return the number of the one day that a digit or a name's start means, or else 0."""
    if re.fullmatch("[1-7]", word):
        return int(word)
    start = simplified(word) if word.removesuffix(".").isalpha() else ""
    days = [n for n, name in enumerate(week, 1) if start[1:] and f"{name}s".startswith(start)]
    return days[0] if len(days) == 1 else 0
