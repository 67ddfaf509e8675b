"""QuantLib's counterparts of our conventions, and strategies for awkward dates."""

import datetime as dt

import QuantLib as ql
from hypothesis import strategies as st

from xvagraph.dates._tenors import date_of, day_number

QL_CALENDARS = {
    "TARGET": ql.TARGET(),
    "US": ql.UnitedStates(ql.UnitedStates.Settlement),
    "US-SOFR": ql.UnitedStates(ql.UnitedStates.SOFR),
    "UK": ql.UnitedKingdom(),
    "JP": ql.Japan(),
    "CH": ql.Switzerland(),
    "WEEKENDS": ql.WeekendsOnly(),
    "NONE": ql.NullCalendar(),
    "JP,TARGET,UK": ql.JointCalendar(ql.Japan(), ql.TARGET(), ql.UnitedKingdom()),
}
QL_ROLLS = {
    "following": ql.Following,
    "modified_following": ql.ModifiedFollowing,
    "preceding": ql.Preceding,
    "modified_preceding": ql.ModifiedPreceding,
    "unadjusted": ql.Unadjusted,
}
QL_DAY_COUNTS = {
    "ACT/360": ql.Actual360(),
    "ACT/365F": ql.Actual365Fixed(),
    "ACT/ACT": ql.ActualActual(ql.ActualActual.ISDA),
    "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
    "30U/360": ql.Thirty360(ql.Thirty360.USA),
    "30E/360": ql.Thirty360(ql.Thirty360.European),
}
QL_INDICES = {
    "USD-SOFR": ql.Sofr,
    "USD-FEDFUNDS": ql.FedFunds,
    "EUR-ESTR": ql.Estr,
    "EUR-EONIA": ql.Eonia,
    "GBP-SONIA": ql.Sonia,
    "JPY-TONA": ql.Tonar,
    "CHF-SARON": ql.Saron,
}
_FAMILIES = {
    "EUR-EURIBOR": ql.Euribor,
    "USD-LIBOR": ql.USDLibor,
    "GBP-LIBOR": ql.GBPLibor,
    "CHF-LIBOR": ql.CHFLibor,
    "JPY-LIBOR": ql.JPYLibor,
}

calendars = st.sampled_from(sorted(QL_CALENDARS))
rolls = st.sampled_from(sorted(QL_ROLLS))
day_counts = st.sampled_from(sorted(QL_DAY_COUNTS))


def ql_index(name, *curve):
    if name in QL_INDICES:
        return QL_INDICES[name](*curve)
    family, _, tenor = name.rpartition("-")
    return _FAMILIES[family](ql.Period(tenor), *curve)


def to_ql(day):
    return ql.Date.from_date(day if isinstance(day, dt.date) else date_of(day))


def from_ql(date):
    return day_number(date.to_date())


def days(first_year=1951, last_year=2100):
    """Day numbers, half of them around the turn of a month, where conventions differ."""
    anywhere = st.integers(day_number(dt.date(first_year, 1, 1)), day_number(dt.date(last_year, 12, 31)))
    near_turn = st.builds(
        lambda year, month, shift: day_number(dt.date(year, month, 1)) + shift,
        st.integers(first_year, last_year),
        st.integers(1, 12),
        st.integers(-4, 1),
    )
    return anywhere | near_turn
