"""Timestamps that were saved in UTC, and so carry the day before the one that was meant."""

import datetime as dt
from typing import NamedTuple
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from epivane.errors import DateError, did_you_mean, warning
from epivane.readers.formats.sheet import Column, Sheet
from epivane.readers.parsing.dates import Clock, clock_of
from epivane.readers.parsing.text import quoted

_DAY, _HOUR = 1440, 60  # minutes
# Minutes ahead of UTC, up to 11 hours. Further east a midnight falls on 12:00 or 11:00 UTC, as Europe's noon does.
_OFFSETS = {*range(0, 12 * _HOUR, _HOUR), 210, 270, 330, 345, 390, 570, 630}
_NEW_ZEALAND = {11 * _HOUR, 12 * _HOUR}  # its midnights in UTC, in summer and in winter
_AFTERNOON = set(range(13 * _HOUR, 21 * _HOUR, _HOUR))  # Asia's midnights, but also usual hours for a daily report
_EUROPE = {22 * _HOUR, 23 * _HOUR}


class LocalDays(NamedTuple):
    days: np.ndarray
    note: str = ""
    warnings: tuple[str, ...] = ()


def local_days(sheet: Sheet, column: Column, days: np.ndarray, is_read: np.ndarray, zone: str | None) -> LocalDays:
    """The day that each of the column's texts means, from the `days` that are written in them."""
    clocks = {code: clock for code in np.flatnonzero(is_read).tolist() if (clock := clock_of(column.texts[code]))}
    if not clocks:
        return LocalDays(days)
    times = {clock.minute for clock in clocks.values()}
    is_fixed = len(times) == 1 or (len(times) == 2 and max(times) - min(times) in (_HOUR, _DAY - _HOUR))
    if zone:
        # A time with no zone is taken as local, unless it is the same on every row.
        stamps = {code: c for code, c in clocks.items() if c.offset is not None or (is_fixed and c.minute)}
        return LocalDays(_converted(days, stamps, zone), f"times were converted to {zone}" if stamps else "")
    late = [code for code, clock in clocks.items() if clock.minute]
    if not is_fixed or not late or any(clock.offset for clock in clocks.values()):
        return LocalDays(days)
    says_utc, first = clocks[late[0]].offset == 0, column.texts[late[0]]
    where = sheet.place(column.first_row(first), column)
    changes = len(times) == 2 or len(clocks) < is_read.sum()  # a midnight may be written as a plain date
    are_midnights = all(-time % _DAY in _OFFSETS for time in times)
    if times == _NEW_ZEALAND:
        winter = days[[code for code in late if clocks[code].minute == max(times)]]
        months = winter.astype("datetime64[D]").astype("datetime64[M]").astype(int) % 12 + 1
        are_midnights = bool(((months >= 4) & (months <= 9)).all())
    if are_midnights and (says_utc or (changes and times <= {0, *_EUROPE})):
        note = (
            f"times such as {quoted(first)} were read as local midnights saved in UTC, so each row is on the next "
            "day; --timezone UTC keeps the dates as written"
        )
        days = days + np.isin(np.arange(len(days)), late)
        if times <= _AFTERNOON:
            message = f"{where}: {note}, as is right if that is the hour of a report. Otherwise name the zone."
            return LocalDays(days, warnings=(warning("possible-utc-midnights", message),))
        return LocalDays(days, note)
    if times <= _EUROPE or (says_utc and times == {min(_NEW_ZEALAND)}):
        place = "Europe/Berlin" if times <= _EUROPE else "Pacific/Auckland"
        message = (
            f"{where}: every row has the time of {quoted(first)}. If that is "
            f"a local midnight saved in UTC, each row is a day early: name the zone, as in --timezone {place}. "
            "If the dates are right, give --timezone UTC."
        )
        return LocalDays(days, warnings=(warning("possible-utc-midnights", message),))
    return LocalDays(days, "the dates are those in UTC; --timezone names another zone" if says_utc else "")


def _converted(days: np.ndarray, clocks: dict[int, Clock], name: str) -> np.ndarray:
    try:
        zone = dt.UTC if name.upper() == "UTC" else ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        hint = did_you_mean(name, available_timezones())
        raise DateError(f"--timezone takes a name such as Europe/Berlin or UTC, not {quoted(name)}.{hint}") from None
    days, epoch = days.copy(), dt.datetime(1970, 1, 1, tzinfo=dt.UTC)
    for code, clock in clocks.items():
        moment = epoch + dt.timedelta(days=int(days[code]), minutes=clock.minute - (clock.offset or 0))
        days[code] = (moment.astimezone(zone).date() - epoch.date()).days
    return days
