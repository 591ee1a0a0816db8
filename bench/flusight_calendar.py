"""Where the flu-forecast example's calendar comes from: ten seasons of outpatient visits, 2010 to February 2020.

python -m bench.flusight_calendar

The national share of visits for influenza-like illness is a smooth background plus flu. Flu's weekly growth is the
example's: a seasonal curve, the holidays, a drift that reverts, and a brake from recent weeks' flu. An extended
Kalman filter gives the likelihood. Days count from Christmas.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import minimize

from bench.paths import SHARED

DATA = SHARED / "data" / "flusight"
SEASONS, WEEKS = range(2010, 2020), 33
COVID = pd.Timestamp("2020-03-01")
PATCHY = ["12", "72"]  # Florida and Puerto Rico
ADMISSIONS = 1.5  # weekly, per 100,000, for each point of flu's share of visits: about their ratio at the 2022 peak
KEPT = 0.85  # of the brake, from one week to the next; the likeliest of 0.6, 0.85, 0.95 and 1
GENERATION = 3  # days


class Calendar(NamedTuple):
    """The defaults are where the search starts."""

    mean_growth: float = 0.1
    amplitude: float = 0.2
    fastest_day: float = 0.0
    break_depth: float = 0.3
    break_day: float = 10.0
    break_width: float = 7.0
    december_rise: float = 0.1
    brake: float = 0.005
    drift_sd: float = 0.12
    drift_memory: float = 0.7
    background: float = 0.0
    background_amplitude: float = 0.3
    background_day: float = 20.0
    christmas_visits: float = 0.2
    thanksgiving_visits: float = 0.1
    noise: float = 0.03
    first_level: float = -2.0


SCALES = Calendar(*[0.1] * len(Calendar._fields))._replace(
    fastest_day=30, break_day=5, break_width=3, brake=0.005, background_day=30, first_level=1
)


def history():
    """The log of the national share, and the middle day of each week, as (weeks, seasons)."""
    visits = pd.read_csv(DATA / "ilinet_history.csv.gz", dtype={"location": str}, parse_dates=["date"])
    visits = visits[visits["location"].notna() & ~visits["location"].isin(PATCHY)]
    shares = visits.pivot(index="date", columns="location", values="unweighted_ili")
    people = pd.read_csv(DATA / "locations.csv", dtype={"location": str}).set_index("location")["population"]
    weights = shares.notna() * people[shares.columns]
    national = ((shares * weights).sum(axis=1) / weights.sum(axis=1)).where(shares.index < COVID)
    seasons = {year: national[f"{year}-10-03" :].iloc[:WEEKS] for year in SEASONS}
    days = [(each.index - pd.Timestamp(year, 12, 25)).days - 3.0 for year, each in seasons.items()]
    return np.log(list(seasons.values())).T, np.transpose(days)


def bump(day, centre, width):
    return np.exp(-0.5 * ((day - centre) / width) ** 2)


def wave(day, top):
    return np.cos(2 * np.pi * (day - top) / 365)


def misfit(c, shares, days):
    """Minus the log-likelihood. A season's state is log flu at the week's start, the drift, and recent admissions."""
    mean = np.tile([c.first_level, 0, 0], (len(SEASONS), 1))
    spread = np.tile(np.diag([1, c.drift_sd**2, 0]), (len(SEASONS), 1, 1))
    level, pull, total = np.array([1, 0, 0]), np.array([0, 1, -c.brake]), 0.0
    for share, day in zip(shares, days, strict=True):
        usual = c.mean_growth + c.amplitude * wave(day, c.fastest_day) + c.december_rise * bump(day, -10, 10)
        usual -= c.break_depth * bump(day, c.break_day, c.break_width)
        flu = np.exp(np.minimum(mean[:, 0] + (usual + mean @ pull) / 2, 4))
        expected = flu + np.exp(c.background + c.background_amplitude * wave(day, c.background_day))
        closures = c.christmas_visits * bump(day, 2, 5) + c.thanksgiving_visits * bump(day, -30, 4)
        seen, error = np.isfinite(share), np.nan_to_num(share - np.log(expected) - closures)
        slope = (flu / expected)[:, None] * (level + pull / 2)
        together = np.einsum("sij,sj->si", spread, slope)
        variance = (together * slope).sum(1) + c.noise**2
        total += (seen * (error**2 / variance + np.log(variance))).sum() / 2
        gain = (seen / variance)[:, None] * together
        mean, spread = advanced(c, usual, mean + gain * error[:, None], spread - gain[:, :, None] * together[:, None])
    return total


def advanced(c, usual, mean, spread):
    """The state a week later."""
    level, drift, recent = mean.T
    growth = usual + drift - c.brake * recent
    admissions = ADMISSIONS * np.exp(np.minimum(level + growth / 2, 4))
    slopes = np.tile([[1, 1, -c.brake], [0, c.drift_memory, 0], [0, 0, KEPT]], (len(mean), 1, 1))
    slopes[:, 2, 0] = admissions
    spread = slopes @ spread @ slopes.mT
    spread[:, 1, 1] += c.drift_sd**2 * (1 - min(c.drift_memory, 0.99) ** 2)
    return np.stack([level + growth, c.drift_memory * drift, KEPT * recent + admissions], 1), spread


def fitted():
    def calendar(z):
        return Calendar(*(np.array(Calendar()) + np.array(SCALES) * z))

    data = history()
    return calendar(minimize(lambda z: misfit(calendar(z), *data), np.zeros(len(SCALES)), method="L-BFGS-B").x)


def in_the_model(c):
    """The brake as an SIRS model has it: weekly growth falls by 7 / generation times the share in R."""
    return {"severity": 7 / GENERATION / 100_000 / c.brake, "days_in_R": -7 / np.log(KEPT)}


if __name__ == "__main__":
    found = fitted()
    for name, value in (found._asdict() | in_the_model(found)).items():
        print(f"{name:22}{value:.3g}")
