"""Dates, estimates and chances as they read in a sentence."""

import datetime as dt

from epivane.output.text.blocks import Document, interval, number, share

_PEOPLE = 50  # an answer that may be larger is given in whole numbers
_UNLIKELY = 0.05  # with a lower chance, too few draws have a date to give one


def shortened(text: str, most: int = 60) -> str:
    return text if len(text) <= most else text[: most - 1].rstrip() + "…"


def day_label(day: str | int) -> str:
    """An ISO date as it is, and 'day 30' or 'month 30' for a period's number."""
    return day if isinstance(day, str) else f"{getattr(day, 'period', 'day')} {day}"


def day_words(day: str | int | None, year: bool = True) -> str:
    """'4 February 1978' for an ISO date, and 'day 30' for a day's number."""
    if not isinstance(day, str):
        return "an unknown day" if day is None else day_label(day)
    try:
        date = dt.date.fromisoformat(day)
    except ValueError:  # a year outside 1 to 9999
        return day
    return f"{date.day} {date:%B} {date.year}" if year else f"{date.day} {date:%B}"


def span_words(first: str | int | None, last: str | int | None, year: bool = True) -> str:
    """'22 January to 4 February 1978', without repeating the month or the year. A year or more shows its years."""
    if first == last:
        return day_words(last, year)
    if isinstance(first, str) and isinstance(last, str):
        year = year or (first[:4] != last[:4] and (int(last[:4]) - 1, last[4:]) >= (int(first[:4]), first[4:]))
        if first[:7] == last[:7]:
            return f"{int(first[-2:])} to {day_words(last, year)}"
        return f"{day_words(first, year and first[:4] != last[:4])} to {day_words(last, year)}"
    return f"{day_words(first)} to {day_words(last)}"


def rounded(estimate: Document, people: bool = False) -> tuple[str, str]:
    """A median and its interval, with fewer digits than a table has: whole people, or two decimals near 1.

    Dates are given in words.
    """
    values = [estimate[key] for key in ("median", "lower", "upper")]
    if None in values:
        return interval(estimate)
    if isinstance(values[0], str):
        return day_words(values[0]), "" if values[1] == values[2] else span_words(values[1], values[2], year=False)
    people = people or all(float(x).is_integer() for x in values)
    median, lower, upper = (number(float(round(x))) if people else _short(x) for x in values)
    return median, "" if lower == upper else f"{lower} to {upper}"


def _short(value: float) -> str:
    if abs(value) < 0.1:
        return f"{value:.2g}"
    return f"{value:.2f}" if abs(value) < 10 else number(value)


def about(estimate: Document, people: bool = False, unit: str = "") -> str:
    """'about 120 a day (80 to 190)', or where the median is nobody, 'between 0 and 3 a day'."""
    median, ends = rounded(estimate, people)
    if people and median == "0" and estimate["lower"] != estimate["upper"]:
        return f"between {ends.replace(' to ', ' and ')}{unit}" if ends else f"under 1{unit}"
    words = f"{median}{unit} ({ends})" if ends else median + unit
    return words if estimate["lower"] == estimate["upper"] else f"about {words}"


def chance_words(chance: float) -> str:
    return share(chance).replace("<", "under ").replace(">", "over ")


def answer_words(answer: Document, unit: str = "") -> tuple[str, str]:
    """A question's answer, and a sentence on how uncertain it is."""
    chance = answer.get("probability")
    if answer["kind"] == "probability":
        return "unknown" if chance is None else chance_words(chance), ""
    if answer["kind"] == "number":
        median, ends = rounded(answer, people=(answer["upper"] or 0) > _PEOPLE)
        return f"{median} {unit}".strip(), f"95% interval: {ends}." if ends else ""
    if chance is None or chance < _UNLIKELY:
        return "unknown" if chance is None else "not expected", f"The chance is {chance_words(chance or 0)}." * (
            chance is not None
        )
    span = f"95% interval: {span_words(answer['lower'], answer['upper'], False)}." * (
        answer["lower"] != answer["upper"]
    )
    return day_words(answer["median"], False), f"If it happens; the chance is {chance_words(chance)}. " * (
        chance < 1
    ) + span


def withheld_sentences(withheld: Document) -> list[str]:
    """Why Rt or the growth rate is not given, in one sentence for each reason."""
    by_reason: dict[str, list[str]] = {}
    for name, reason in withheld.items():
        by_reason.setdefault(reason, []).append(name.replace("_", " "))
    return [f"There is no single {' or '.join(names)}, because {reason}." for reason, names in by_reason.items()]


def late_report_sentence(name: str, late: Document) -> str:
    """What a summary's `late_reports` say of one stream."""
    corrected = late["corrected"]
    amount = about(corrected, people=all(x is not None and x.is_integer() for x in corrected.values()))
    return (
        f"The model allows for late reports of {name} from {day_words(late['incomplete_from'])} on. It takes the "
        f"figure for {day_words(late['date'])} to be {chance_words(late['share_reported']['median'])} complete, "
        f"and expects {amount} in the end."
    )
