"""A fit's main results, in sentences for a reader who is not a modeller."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from epivane.compiler.problem import Problem
from epivane.compiler.streams import BoundStream
from epivane.diagnostics.derived import peak_days
from epivane.diagnostics.estimates import Estimate, elements, estimate
from epivane.errors import listed
from epivane.language.titles import Titles
from epivane.language.transmission import transmission
from epivane.output.html.page import Card
from epivane.output.html.stream_forecast import StreamForecast
from epivane.output.plots.plot_data import PlotData
from epivane.output.text.blocks import Document, as_shown, number
from epivane.output.text.phrases import (
    about,
    chance_words,
    day_words,
    late_report_sentence,
    rounded,
    span_words,
    withheld_sentences,
)
from epivane.output.text.summary import MEDIAN_RISING, UPPER_RISING, shown_peak

_SURE, _LIKELY = 0.95, 0.75  # the chances from which a claim is stated outright, and with "probably"
_MAX_STREAMS = 4  # forecasts in the opening, which should stay short


@dataclass(frozen=True)
class Headline:
    lead: str
    detail: str
    card: Card | None = None


def doubt_headline(summary: Document, more: str = "") -> Headline:
    lead = f"This fit can't say whether the outbreak was growing on {day_words(summary['last_date'])}."
    return Headline(lead, " ".join(doubt["message"] for doubt in summary["doubts"]) + more)


def headlines(plot_data: PlotData, summary: Document) -> list[Headline]:
    if summary["doubts"]:
        return [
            doubt_headline(
                summary, " So no trend, peak or forecast is stated. The Diagnostics section says what to do."
            )
        ]
    words = plot_data.titles.words
    problem, late = plot_data.problem, summary["late_reports"]
    streams = [stream for stream in problem.streams if not stream.family.is_joint]  # whose total is given
    streams = sorted(streams, key=lambda stream: not stream.is_observed.any())[:_MAX_STREAMS]
    return [
        *trend(plot_data, summary),
        *(
            Headline(
                f"The latest reports of {words(name)} are incomplete.", late_report_sentence(words(name), late[name])
            )
            for name in late
        ),
        *_peaks(problem, summary),
        *(headline for stream in streams for headline in _forecast(plot_data, stream, stream.name in late)),
        *_total_infections(plot_data),
    ]


def _card(label: str, value: Estimate, people: bool = False) -> Card:
    median, ends = rounded(value, people)
    return Card(label, median, f"95% interval: {ends}" if ends else "")


def _probably(chance: float) -> str:
    return "probably " if chance < _SURE else ""


def trend(plot_data: PlotData, summary: Document) -> Iterator[Headline]:
    problem, day = plot_data.problem, day_words(summary["last_date"])
    if "Rt" in summary["withheld"] and problem.model.flows:
        yield _trend_without_rt(summary)
    if ("derived", "Rt") not in plot_data.axes or (series := plot_data.timeline(("derived", "Rt")).past) is None:
        return
    rts = {name: x[~np.isnan(x)] for name, x in elements(problem, "Rt", series.axes, series.draws[problem.days - 1])}
    chances = {name: float(np.mean(draws > 1)) for name, draws in rts.items() if len(draws)}
    if len(rts) > 1:
        yield _group_trends(chances, len(rts), day)
    elif chances:
        ((name, chance),), now = chances.items(), as_shown(summary["now"])
        certainty, way = max(chance, 1 - chance), "growing" if chance > 0.5 else "shrinking"
        lead = f"The outbreak was {_probably(certainty)}{way} on {day}."
        lead = lead if certainty >= _LIKELY else f"It is unclear whether the outbreak was growing on {day}."
        detail = f"Each infected person was infecting {about(now[name], unit=' others')}. The chance that this"
        detail += f" number (Rt) was above 1 is {chance_words(chance)}."
        detail += _doubling_sentence(summary, chance > 0.5) if certainty >= _SURE else ""
        yield Headline(lead, detail, _card("Latest reproduction number (Rt)", now[name]))


def _trend_without_rt(summary: Document) -> Headline:
    """The growth rate gives the trend instead, if there is one and its 95% interval is clear of zero."""
    reasons, doubling = " ".join(withheld_sentences(summary["withheld"])), summary["now"].get("doubling_time")
    if doubling is None or None in doubling.values():
        return Headline("The reproduction number (Rt) is not given.", reasons)
    growing, day = doubling["median"] > 0, day_words(summary["last_date"])
    lead = f"The outbreak was {'growing' if growing else 'shrinking'} on {day}."
    return Headline(lead, f"{_doubling_sentence(summary, growing)} {reasons}".strip())


def _doubling_sentence(summary: Document, growing: bool) -> str:
    doubling, unit = summary["now"].get("doubling_time"), summary["time"]["unit"]
    if doubling is None or None in doubling.values() or (doubling["median"] > 0) != growing:
        return ""
    low, median, high = (f"{x:.1f}" if x < 10 else f"{x:,.0f}" for x in sorted(map(abs, doubling.values())))
    verb = "doubles" if growing else "halves"
    return f" At that pace, the number infected {verb} about every {median} {unit}s ({low} to {high})."


def _group_trends(chances: Mapping[str, float], count: int, day: str) -> Headline:
    groups: dict[str, list[str]] = {"Growing": [], "Shrinking": [], "Unclear": []}
    for name in sorted(chances, key=lambda name: -chances[name]):
        trend = "Growing" if chances[name] >= _SURE else "Shrinking" if chances[name] <= 1 - _SURE else "Unclear"
        groups[trend].append(name.removeprefix("Rt[").removesuffix("]"))
    detail = " ".join(f"{trend}: {listed(names)}." for trend, names in groups.items() if names)
    detail += f" A group counts as growing or shrinking when the chance of that is at least {_SURE:.0%}."
    trend = "Shrinking" if groups["Shrinking"] and not groups["Growing"] else "Growing"
    tally = f"{len(groups[trend])} of {count}"
    card = Card(f"Groups clearly {trend.lower()}", tally, f"{len(groups['Unclear'])} unclear")
    return Headline(f"The outbreak was clearly {trend.lower()} in {tally} groups on {day}.", detail, card)


def _peaks(problem: Problem, summary: Document) -> Iterator[Headline]:
    infections, horizon = transmission(problem.model).host_infections, peak_days(problem) - problem.days
    flows = list(dict.fromkeys(map(problem.model.family_of, infections)))
    rts = [rt["median"] or 0 for name, rt in summary["now"].items() if name.partition("[")[0] == "Rt"]
    for name in flows[:2]:
        what = f"new infections ({Titles.of(problem.model).words(name)})" if len(flows) > 1 else "new infections"
        peak, chance = shown_peak(summary["peaks"][name]), summary["peaks"][name].get("later_higher")
        if peak["passed"] is None:
            continue
        if problem.model.equilibrium and peak["date"]["median"] == problem.calendar.value(0):
            level = about(peak["height"], True, f" a {problem.calendar.period}")
            yield Headline(
                f"N{what[1:]} were highest at the start.", f"The model starts in a steady state, with {level}."
            )
            continue
        if peak["still_rising"] > MEDIAN_RISING:
            later = (
                f"{problem.calendar.length(horizon)} after the data end, if nothing changes,"
                if horizon
                else "when the data end"
            )
            detail = f"The chance that they are still rising {later} is {chance_words(peak['still_rising'])}."
            yield Headline(f"There is no peak of {what} in sight.", detail, Card(f"Peak of {what}", "None in sight"))
            continue
        yield _peak(peak, what, any(rt > 1 for rt in rts), chance is not None, problem.calendar.period)
        if chance is not None and horizon:
            lead = f"The chance of a later, higher peak by {day_words(summary['peaks_sought_to'])}"
            detail = "The model lets its rates keep drifting at random, so this is only a rough guide."
            yield Headline(f"{lead} is {chance_words(chance)}.", detail)


def _peak(peak: Document, what: str, growing: bool, of_wave: bool = False, period: str = "day") -> Headline:
    """While Rt is above 1 a higher peak may follow, so a past one is only called the highest so far."""
    date, passed, day = peak["date"], peak["passed"], day_words(peak["date"]["median"])
    uncertain, later = date["lower"] != date["upper"], " or later" if peak["still_rising"] > UPPER_RISING else ""
    if is_month := period == "month" and isinstance(date["median"], str):
        day = day.partition(" ")[2]
    when = f"around {day}" if uncertain else f"{'in' if is_month else 'on'} {day}"
    what = f"{what} in this wave" if of_wave else what
    opening = (
        "The peak was" if passed >= _SURE else "If it has passed, the peak was" if of_wave and passed > 0.5 else ""
    )
    detail = f"{opening or 'The peak is'} {about(peak['height'], True, f' a {period}')}"
    span = span_words(date["lower"], date["upper"])
    detail += f", and the range for its date is {span}{later}." if uncertain else "."
    detail += f" The chance that it has passed is {chance_words(passed)}." if passed < _SURE else ""
    dates = f"95% interval: {span_words(date['lower'], date['upper'], False)}{later}" if uncertain else ""
    card = Card(f"Peak of {what}", day, dates)
    if passed >= _LIKELY and growing:
        return Headline(f"So far, {what} were highest {when}.", detail, replace(card, label=f"Highest {what} so far"))
    if passed >= _LIKELY:
        return Headline(f"N{what[1:]} {_probably(passed)}peaked {when}.", detail, card)
    if passed <= 1 - _LIKELY:
        lead = f"N{what[1:]} are expected to peak {when}{'' if of_wave else ', if nothing changes'}."
        return Headline(lead, detail, replace(card, label=f"Expected peak of {what}"))
    card = Card(card.label, "Unclear", f"{chance_words(passed)} chance that it has passed")
    return Headline(f"The peak of {what} may or may not have passed.", detail, card)


def _forecast(plot_data: PlotData, stream: BoundStream, incomplete: bool) -> Iterator[Headline]:
    if (forecast := StreamForecast.of(plot_data, stream)) is None or (stream.axes and not forecast.people):
        return
    draws = forecast.draws.reshape(len(forecast.rows), -1, forecast.draws.shape[-1]).sum(1)
    total = forecast.estimate(draws.sum(0) if forecast.adds_up else draws[-1])
    if total["median"] is None:
        return
    first, name = 0 if forecast.adds_up else -1, forecast.name
    when = forecast.period(first, -1)
    when = f"from {when}" if " to " in when else f"on {when}"
    amount = about(
        total, forecast.people, f" {plot_data.titles.unit(stream.name)}".rstrip() + " in total" * forecast.adds_up
    )
    card = _card(f"Forecast of {name}, {forecast.period(first, -1, False)}", total, forecast.people)
    detail = "" if incomplete else _recent_data(forecast)
    if not (stream.is_count or forecast.is_cumulative) and len(forecast.rows) > 1:  # beds are planned for the worst day
        highest = about(forecast.estimate(draws.max(0)), forecast.people)
        detail += f" The highest forecast value from {forecast.period(0, -1)} is {highest}."
    yield Headline(f"Forecast of {name}: {amount} {when}.", detail.strip(), card)


def _recent_data(forecast: StreamForecast) -> str:
    """A sentence with the latest data to compare a forecast with, unless some are missing."""
    stream, count = forecast.stream, len(forecast.rows) if forecast.adds_up else 1
    total, value = float(stream.values[-count:].sum()), forecast.problem.calendar.value
    if len(stream.rows) < count or np.isnan(total):
        return "" if stream.is_observed.any() else "It has no data, so the forecast comes from the model alone."
    when = span_words(value(stream.rows.first[-count], stream.is_count), value(stream.rows.last[-1]))
    shown = f"{total:,.0f}" if total.is_integer() else number(total)
    return f"For comparison, the data show {shown} {'in the period from' if ' to ' in when else 'on'} {when}."


def _total_infections(plot_data: PlotData) -> Iterator[Headline]:
    problem = plot_data.problem
    flows = transmission(problem.model).host_infections
    if len(flows) != 1 or not (series := plot_data.timeline(("flow", flows[0])).past):
        return
    total = estimate(series.draws.reshape(-1, series.draws.shape[-1]).sum(0))
    if total["lower"] != total["upper"]:  # otherwise the data give the exact number
        span = span_words(problem.calendar.value(0, first=True), problem.calendar.value(problem.days - 1))
        counted = any(stream.is_count for stream in problem.observed)
        basis = "the share of infections that the data count" if counted else "how the data follow from infections"
        detail = f"This depends on its assumptions about {basis}."
        yield Headline(f"The model estimates {about(total, True, ' infections')} from {span}.", detail)
