"""The terms of each kind of quoted instrument, on a notional of 1."""

import datetime as dt
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xvagraph._arrays import Floats, Ints
from xvagraph._errors import InputError
from xvagraph.dates._calendars import calendar
from xvagraph.dates._day_counts import year_fraction
from xvagraph.dates._months import add_months, month_end
from xvagraph.dates._schedules import Rule, schedules
from xvagraph.dates._tenors import date_of, day_number, tenor_length
from xvagraph.inputs._quotes import Quote, parse_quote
from xvagraph.nodes.market._equations import Factor, Ledger
from xvagraph.nodes.market._recipe import FloatingLeg, Terms, future_period


def add_instruments(ledger: Ledger, terms: Terms, rows: Ints) -> None:
    """Enter the par condition of each of a segment's quotes, as the instruments numbered `rows`."""
    quotes = [parse_quote(name) for name in terms.quotes]
    if terms.kind in ("deposit", "fra"):
        _deposits(ledger, terms, quotes, rows)
    elif terms.kind == "future":
        _futures(ledger, terms, quotes, rows)
    elif terms.kind == "fx_forward":
        _fx_forwards(ledger, terms, quotes, rows)
    else:
        _swaps(ledger, terms, quotes, rows)


def spot_day(today: int, terms: Terms, lag: int | None = None) -> int:
    days = calendar(terms.calendar)
    return int(days.advance(days.advance(today, 0), terms.spot_lag if lag is None else lag))


def rolled_end(start: int, pillar: dt.date | str, terms: Terms) -> int:
    """A date as it is, or a tenor after `start`. Less than a week is counted in business days."""
    if isinstance(pillar, dt.date):
        return day_number(pillar)
    days, (months, length) = calendar(terms.calendar), tenor_length(pillar)
    if not months and length < 7:
        return int(days.advance(start, length))
    # The market rolls tenors of weeks forward, even into the next month.
    roll = terms.roll if months or terms.roll != "modified_following" else "following"
    return int(days.add_tenor(start, pillar, roll, terms.end_of_month))


def _deposits(ledger: Ledger, terms: Terms, quotes: Sequence[Quote], rows: Ints) -> None:
    """P(start) / P(end) = 1 + accrual x"""
    assert terms.own is not None
    spot, periods = spot_day(ledger.today, terms), []
    for quote in quotes:
        if not quote.pillar:
            start = spot
        elif terms.kind == "deposit":
            start = spot_day(ledger.today, terms, tenor_length(str(quote.pillar))[1])
        else:
            start = rolled_end(spot, quote.pillar, terms)
        periods.append((start, rolled_end(start, quote.tenor, terms)))
    starts, ends = np.array(periods).T
    ledger.add(rows, _growth(terms.own.projection, starts, ends), 1.0)
    ledger.add(rows, [], -1.0, -year_fraction(starts, ends, terms.day_count))


def _futures(ledger: Ledger, terms: Terms, quotes: Sequence[Quote], rows: Ints) -> None:
    """Interest over the period = accrual x. An overnight rate is compounded, or averaged day by day."""
    assert terms.own is not None
    index, curve, today = terms.own.index, terms.own.projection, ledger.today
    days, history = calendar(terms.calendar), terms.fixings.rates if terms.fixings else {}
    for name, quote, row in zip(terms.quotes, quotes, rows[:, None], strict=True):
        start, end, averaged = future_period(quote, index, terms.calendar)
        if (days.adjust(end - 1, "preceding") if index.overnight else start) < today:
            raise InputError(f'quote "{name}" is a future that expired before {date_of(today)}. Remove it.')
        ledger.add(row, [], 0.0, -year_fraction(start, end, terms.day_count))
        if start >= today and not averaged:
            ledger.add(row, _growth(curve, start, end), 1.0)
            ledger.add(row, [], -1.0)
            continue
        # Each fixing holds until the next business day, as far as that lies within the period.
        fixed_on = days.business_days(int(days.adjust(start, "preceding")), end)
        until = days.advance(fixed_on, 1)
        accruals = year_fraction(np.maximum(fixed_on, start), np.minimum(until, end), terms.day_count)
        past = fixed_on < today
        if missing := [day for day in map(date_of, fixed_on[past]) if day not in history]:
            raise InputError(f'quote "{name}" needs the {index.name} fixing of {missing[0]}. Add it.')
        interest = accruals[past] * [history[date_of(day)] for day in fixed_on[past]]
        if averaged:
            shares = (accruals / year_fraction(fixed_on, until, terms.day_count))[~past]
            ledger.add(row.repeat(shares.size), _growth(curve, fixed_on[~past], until[~past]), shares)
            ledger.add(row, [], float(interest.sum() - shares.sum()))
        else:
            ledger.add(row, _growth(curve, fixed_on[~past][0], end), float(np.prod(1 + interest)))
            ledger.add(row, [], -1.0)


def _fx_forwards(ledger: Ledger, terms: Terms, quotes: Sequence[Quote], rows: Ints) -> None:
    """forward / spot = 1 + x is the growth of the pair's second currency over that of its first."""
    spot, (first, second) = spot_day(ledger.today, terms), terms.pair_curves
    ends = np.array([rolled_end(spot, quote.pillar, terms) for quote in quotes])
    for name, end in zip(terms.quotes, ends, strict=True):
        if end <= spot:
            raise InputError(f'quote "{name}" does not end after spot, {date_of(spot)}. Remove it.')
    ledger.add(rows, [*_growth(second, spot, ends), *_growth(first, ends, spot)], 1.0)
    ledger.add(rows, [], -1.0, -1.0)


class _Periods(NamedTuple):
    rows: Ints
    start: Ints
    end: Ints
    pay: Ints


def _swaps(ledger: Ledger, terms: Terms, quotes: Sequence[Quote], rows: Ints) -> None:
    """The curve's own floating leg is received. It is worth as much as the fixed or other floating leg."""
    assert terms.own is not None
    days, spot = calendar(terms.calendar), spot_day(ledger.today, terms)
    starts, ends = np.full(rows.size, spot), _unrolled_ends(spot, quotes, terms)

    def periods(frequency: str, roll: str) -> _Periods:
        rule = Rule(frequency, terms.calendar, roll, end_of_month=terms.end_of_month)
        found = schedules([rule], np.zeros(rows.size, dtype=np.intp), starts, ends, starts, ends)
        if found.faults:
            raise InputError(*(f'the swap of "{terms.quotes[k]}" {why}' for k, why in found.faults.items()))
        return _Periods(rows[found.leg], found.start, found.end, days.advance(found.end, terms.payment_lag))

    for side, leg, opposite, sign in (
        ("own", terms.own, terms.other, 1.0),
        ("other", terms.other, terms.own, -1.0),
    ):
        if leg is None:
            continue
        each = periods(leg.frequency, terms.roll)
        notional: list[Factor] = []
        if terms.kind == "xccy":
            assert opposite is not None
            settles = spot_day(ledger.today, terms, terms.fx_lag) if terms.fx_lag else ledger.today
            notional = [(leg.discount, settles, -1)]
            if terms.resets == side:  # by the forward FX rate, over that of the start
                notional += _growth(leg.discount, spot, each.start) + _growth(
                    opposite.discount, each.start, spot
                )
            # Lent and repaid in each period, a notional nets to the two exchanges and any resets.
            ledger.add(each.rows, [*notional, (leg.discount, each.start, 1)], -sign)
            ledger.add(each.rows, [*notional, (leg.discount, each.end, 1)], sign)
        spread = sign * (terms.kind in ("basis", "xccy") and terms.spread_on == side)
        _coupons(ledger, leg, each, notional, sign, spread)
    if terms.kind in ("swap", "two_swaps"):
        each = periods(terms.fixed_frequency, terms.fixed_roll)
        sign = 1.0 if terms.kind == "two_swaps" and terms.spread_on == "own" else -1.0
        accruals = year_fraction(each.start, each.end, terms.day_count)
        ledger.add(each.rows, [(terms.own.discount, each.pay, 1)], 0.0, sign * accruals)


def _unrolled_ends(start: int, quotes: Sequence[Quote], terms: Terms) -> Ints:
    lengths = [
        tenor_length(each.pillar) if isinstance(each.pillar, str) else (0, day_number(each.pillar) - start)
        for each in quotes
    ]
    months, length = np.array(lengths).T
    ends: Ints = add_months(start, months) + length
    days = calendar(terms.calendar)
    if terms.end_of_month and days.is_month_end(start):
        return np.where(months > 0, days.adjust(month_end(ends), "preceding"), ends)
    return ends


def _coupons(
    ledger: Ledger, leg: FloatingLeg, periods: _Periods, notional: list[Factor], sign: float, spread: float
) -> None:
    """`sign` times the index, plus `spread` times x. A term rate runs between its fixings' value dates."""
    index, (rows, start, end, pay) = leg.index, periods
    accruals = year_fraction(start, end, index.day_count)
    amounts: Floats | float = sign
    if not index.overnight:
        days, lag = calendar(index.calendar), index.fixing_days
        start = days.advance(days.advance(start, -lag), lag) if lag else days.adjust(start, "preceding")
        start = np.maximum(start, ledger.today)
        end = np.maximum(days.advance(days.advance(end, -lag), lag), start + 1)
        amounts = sign * accruals / year_fraction(start, end, index.day_count)
    paid = [*notional, (leg.discount, pay, 1)]
    ledger.add(rows, [*paid, *_growth(leg.projection, start, end)], amounts)
    ledger.add(rows, paid, -amounts, spread * accruals)


def _growth(curve: str, start: Ints | int, end: Ints | int) -> list[Factor]:
    return [(curve, start, 1), (curve, end, -1)]
