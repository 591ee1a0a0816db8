"""Revisions of the newest rows: learned from earlier releases, or as the prior says."""

import numpy as np
import pandas as pd
import pytest
from direct import bound
from gradients import assert_right_gradient

from epivane.engine.paths import run
from epivane.errors import ModelError

LAST = pd.Timestamp("2031-03-01")
MODEL = """time weeks
    window 5
    size[place] ~ LogNormal(7, 1)
    late[place] ~ Revisions(max=3, first=0.9, sd=0.1)
    share = reported_by_now(late)
    observe cases[place] ~ Poisson(size * share)"""
SHARES = {"prompt": [1, 1], "slow": [0.8, 0.95]}  # of the newest row, and the one before


def releases(count, published_after=4):
    rows = []
    for end in pd.date_range(end=LAST, periods=count, freq="7D"):
        for wait, date in enumerate(pd.date_range(LAST - pd.Timedelta(weeks=40), end, freq="7D")[::-1]):
            for place, early in SHARES.items():
                published = end + pd.Timedelta(days=published_after)
                rows.append((published, date, place, round(1000 * (early[wait] if wait < 2 else 1))))
    return pd.DataFrame(rows, columns=["published", "date", "place", "cases"])


def shares(data, error=0.0, **options):
    """For each place, in the five weeks that are fitted and the next."""
    problem = bound(MODEL, data, **options)
    draws = {"size": np.ones((2, 1)), "late": np.full((2, 2, 1), error)}
    return run(problem, draws, 1, 6).daily("share")[..., 0].T


def test_with_one_release_the_prior_is_used():
    for options in ({}, {"as_of": "published"}):
        data = releases(1) if options else releases(1).drop(columns="published")
        expected = [1, 1, 0.9 ** (0.45**2), 0.9**0.45, 0.9, 1]
        np.testing.assert_allclose(shares(data, **options), [expected] * 2)
        assert shares(data, 1.0, **options)[0, 4] == pytest.approx(0.9 * np.exp(-0.1 * np.sinh(1)))


@pytest.mark.parametrize("published_after", [0, 4, 7, 11])
def test_each_place_learns_its_own_whatever_the_day_of_release(published_after):
    learned = shares(releases(30, published_after), as_of="published")
    np.testing.assert_allclose(learned, [[1, 1, 1, 1, 1, 1], [1, 1, 1, 0.95, 0.8, 1]], atol=0.03)
    assert learned[1, 4] < learned[0, 4] - 0.14


def test_two_releases_move_the_prior_only_a_little():
    assert 0.88 < shares(releases(2), as_of="published")[0, 4] < 0.93


def test_later_releases_are_not_read():
    data, now = releases(12), "2031-02-05"
    changed = data.assign(cases=data["cases"] * np.where(data["published"] > now, 3, 1))
    cut = shares(data[data["published"] <= now], as_of="published")
    np.testing.assert_array_equal(shares(changed, as_of="published", now=now), cut)


def test_a_missed_release_and_a_second_one_in_a_week_change_little():
    data = releases(30)
    friday = data.assign(published=data["published"] + pd.Timedelta(days=2), cases=1000)
    untidy = pd.concat([data[data["published"] != "2031-02-05"], friday[friday["published"] < "2031-02-01"]])
    np.testing.assert_allclose(shares(untidy, as_of="published"), shares(data, as_of="published"), atol=0.01)


def test_an_earlier_release_that_cannot_be_read_is_left_out_with_a_note():
    data = releases(6).astype({"cases": object})
    data.loc[0, "cases"] = "#REF!"
    notes = " ".join(bound(MODEL, data, as_of="published").notes)
    assert "left out 1 earlier release" in notes and "#REF!" in notes and "from 4 earlier releases" in notes


def test_rows_that_were_cut_from_a_later_release_are_final():
    np.testing.assert_allclose(shares(releases(9), as_of="published", to="2031-01-04"), 1)


def test_the_gradient():
    assert_right_gradient(bound(MODEL, releases(6), as_of="published"), 1, np.random.default_rng(0))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("first=0.9", "first=size", "needs fixed numbers"),
        (", sd=0.1", "", "Write Revisions.max, first, sd"),
        ("late[place]", "late", "needs the same axes"),
        ("reported_by_now(late)", "late", "A Revisions can only stand alone"),
    ],
)
def test_mistakes(old, new, message):
    with pytest.raises(ModelError, match=message):
        bound(MODEL.replace(old, new), releases(1))
