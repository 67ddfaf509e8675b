"""The calendar adjustment file. Our calendars cannot be changed, so it is only checked against them."""

import datetime as dt
from collections.abc import Iterator
from contextlib import suppress
from xml.etree.ElementTree import Element

from xvagraph._errors import InputError
from xvagraph.dates._calendars import calendar, calendar_name
from xvagraph.dates._tenors import day_number
from xvagraph.files.ore._values import date
from xvagraph.inputs._book import Book
from xvagraph.inputs._market import Market
from xvagraph.inputs._simulation import Simulation

#: An unpaid coupon may have begun this long ago.
_LOOK_BACK = dt.timedelta(400)


def changed_holidays(root: Element, book: Book, market: Market, simulation: Simulation) -> Iterator[str]:
    """A message for each calendar in use that the file would change."""
    indices = [market._indices[name] for spec in market.curves.values() for name in spec.index or ()]
    names = {getattr(each, term, None) for each in book.trades for term in ("calendar", "pricing_calendar")}
    names |= {each.calendar for spec in market.curves.values() for each in spec.segments}
    legs = (getattr(each, side, None) for each in book.trades for side in ("pay", "receive", "coupon"))
    names |= {getattr(leg, term, None) for leg in legs for term in ("calendar", "fx_calendar")}
    names |= {simulation.grid.calendar, *(index.calendar for index in indices)}
    used = {part for name in names if name for part in name.split(",")}
    for element in root:
        name = None
        with suppress(InputError):  # a calendar that we do not know is refused where it is used
            name = calendar_name(element.get("name", ""))
        if name is None or name not in used:
            continue
        changed = [
            day
            for tag, is_open in (("AdditionalHolidays", False), ("AdditionalBusinessDays", True))
            for each in element.iterfind(f"{tag}/Date")
            if (day := date((each.text or "").strip())) >= market.date - _LOOK_BACK
            and calendar(name).is_business_day(day_number(day)) != is_open
        ]
        if changed:
            yield (
                f"it changes {len(changed):,} days of the calendar {name}, from {min(changed)} on, which is not "
                "supported. Remove them, or the parameter calendarAdjustment."
            )
