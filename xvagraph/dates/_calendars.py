"""Holiday calendars and roll rules, as look-up tables over day numbers."""

import re
from functools import lru_cache

import numpy as np

from xvagraph._arrays import Bools, Ints
from xvagraph._errors import InputError, choices
from xvagraph.dates._months import TABLE_END, TABLE_START, Whole, add_months, month_end, month_of, table_rows
from xvagraph.dates._tenors import tenor_length

#: Name: (QuantLib's class and market, other spellings).
CALENDARS = {
    "NONE": ("NullCalendar", "null nullcalendar"),
    "WEEKENDS": ("WeekendsOnly", "weekendsonly weekend"),
    "TARGET": ("TARGET", "eur tgt target2 t2 euta"),
    "US": ("UnitedStates.Settlement", "usd usa usset ussettlement usny nyb nyc newyork unitedstates"),
    "US-SOFR": ("UnitedStates.SOFR", "sofr"),
    "US-FED": ("UnitedStates.FederalReserve", "fed federalreserve"),
    "US-GOV": ("UnitedStates.GovernmentBond", "usgs"),
    "US-LIBOR": ("UnitedStates.LiborImpact", ""),
    "US-NYSE": ("UnitedStates.NYSE", "nyse xnys"),
    "UK": ("UnitedKingdom", "gbp gb gbr gblo lnb lon london"),
    "JP": ("Japan", "jpy jpn jpto tkb tokyo"),
    "CH": ("Switzerland", "chf che chzu zub zurich"),
    "AU": ("Australia", "aud aus ausy syb sydney"),
    "BR": ("Brazil", "brl"),
    "CA": ("Canada", "cad can cato trb toronto"),
    "CN": ("China", "cny"),
    "CZ": ("CzechRepublic", "czk"),
    "DK": ("Denmark", "dkk den dkco"),
    "HK": ("HongKong", "hkd hkhk"),
    "HU": ("Hungary", "huf"),
    "IN": ("India", "inr"),
    "KR": ("SouthKorea", "krw"),
    "MX": ("Mexico", "mxn"),
    "NO": ("Norway", "nok noos"),
    "NZ": ("NewZealand", "nzd"),
    "PL": ("Poland", "pln"),
    "RU": ("Russia", "rub"),
    "SE": ("Sweden", "sek ss sest"),
    "SG": ("Singapore", "sgd sgsi"),
    "TH": ("Thailand", "thb"),
    "TR": ("Turkey", "try"),
    "TW": ("Taiwan", "twd"),
    "ZA": ("SouthAfrica", "zar"),
}

_ROLLS = {
    "following": "f follow",
    "modified_following": "mf modfollowing modfollow",
    "preceding": "p previous",
    "modified_preceding": "mp modpreceding",
    "unadjusted": "u none indiff",
}

_SERIAL_OF_1970 = 25_569  # in QuantLib's count of days


def squeezed(text: str) -> str:
    """A name without its case, spaces and punctuation."""
    return re.sub(r"[\s_\-/().]", "", text).lower()


_CALENDAR_NAMES = {
    squeezed(spelling): name
    for name, (source, others) in CALENDARS.items()
    for spelling in (name, source, *others.split())
}
_ROLL_NAMES = {squeezed(each): name for name, others in _ROLLS.items() for each in (name, *others.split())}


@lru_cache(maxsize=1024)
def calendar_name(text: str) -> str:
    """The one spelling of a calendar. Calendars joined by "," or "+" have the holidays of all."""
    names = set()
    for part in re.split("[,+]", text):
        if squeezed(part) not in _CALENDAR_NAMES:
            raise InputError(f'"{part.strip()}" is no calendar. {choices(part.strip(), CALENDARS)}')
        names.add(_CALENDAR_NAMES[squeezed(part)])
    return ",".join(sorted(names - {"NONE", "WEEKENDS"})) or max(names)


def currency_calendar(currency: str) -> str:
    """The calendar of a currency's main centre, or weekends alone if there is none for it."""
    return _CALENDAR_NAMES.get(currency.lower(), "WEEKENDS")


@lru_cache(maxsize=256)
def roll_name(text: str) -> str:
    """The one spelling of a rule that moves a holiday to a business day."""
    if squeezed(text) not in _ROLL_NAMES:
        raise InputError(f'"{text}" is no roll rule. {choices(text, _ROLLS)}')
    return _ROLL_NAMES[squeezed(text)]


class Calendar:
    """Business-day arithmetic on day numbers, or arrays of them. Get one from `calendar`."""

    def __init__(self, is_open: Bools) -> None:
        self._is_open = is_open
        self._business_days = np.flatnonzero(is_open) + TABLE_START
        self._before: Ints = (np.cumsum(is_open) - is_open).astype(np.int32)  # business days before a day

    def is_business_day(self, days: Whole) -> Bools:
        return self._is_open[table_rows(days)]

    def business_days(self, start: int, end: int) -> Ints:
        """The business days from `start` up to, but without, `end`."""
        return self._business_days[self._before[table_rows(start)] : self._before[table_rows(end)]].copy()

    def advance(self, days: Whole, count: Whole) -> Ints:
        """`count` business days later, or earlier if negative. A count of 0 rolls to the following one."""
        rows = table_rows(days)
        # From a holiday, the roll to the next business day is already the first step forward.
        return self._business_days[self._before[rows] + count - ((count > 0) & ~self._is_open[rows])]

    def adjust(self, days: Whole, roll: str = "following") -> Ints:
        """Holidays moved to business days. A modified roll turns back rather than leave the month."""
        adjusted = np.array(days, dtype=np.int64)
        roll = roll_name(roll)
        if roll == "unadjusted":
            return adjusted
        closed = ~self.is_business_day(adjusted)
        holidays = adjusted[closed]
        following = self._before[holidays - TABLE_START]
        wanted, other = self._business_days[following], self._business_days[following - 1]
        if roll.endswith("preceding"):
            wanted, other = other, wanted
        if roll.startswith("modified"):
            wanted = np.where(month_of(wanted) == month_of(holidays), wanted, other)
        adjusted[closed] = wanted
        return adjusted

    def is_month_end(self, days: Whole) -> Bools:
        """Whether no business day follows in the same month."""
        return self.advance(days, 1) > month_end(days)

    def add_tenor(self, days: Whole, tenor: str, roll: str = "following", end_of_month: bool = False) -> Ints:
        """A tenor later, rolled. Days and weeks are calendar days; for business days, use `advance`.

        With `end_of_month`, whole months from a month's last business day lead to another such day.
        """
        months, length = tenor_length(tenor)
        if roll_name(roll) == "unadjusted":
            return add_months(days, months, end_of_month) + length
        later = add_months(days, months) + length
        if end_of_month and months:
            last = self.adjust(month_end(later), "preceding")
            later = np.where(self.is_month_end(days), last, later)
        return self.adjust(later, roll)


def calendar(name: str) -> Calendar:
    """The calendar of that name, in any spelling. Its tables are built once and shared between threads."""
    return _calendar(calendar_name(name))


@lru_cache(maxsize=128)
def _calendar(name: str) -> Calendar:
    if "," in name:
        return Calendar(np.logical_and.reduce([_calendar(part)._is_open for part in name.split(",")]))
    return Calendar(_open_days(CALENDARS[name][0]))


def _open_days(source: str) -> Bools:
    import QuantLib as ql

    country, _, market = source.partition(".")
    kind = getattr(ql, country)
    holidays = kind(getattr(kind, market)) if market else kind()
    # Listing the weekends too would take ten times as long. QuantLib counts weekdays from Sunday = 1.
    open_weekdays = np.array([not holidays.isWeekend(weekday) for weekday in range(1, 8)])
    is_open = open_weekdays[(np.arange(TABLE_START, TABLE_END + 1) + 4) % 7]
    span = ql.Date(TABLE_START + _SERIAL_OF_1970), ql.Date(TABLE_END + _SERIAL_OF_1970)
    # Holidays that other code adds or removes hold for the whole process, and no cache key would see them.
    for dates, state in (
        (holidays.holidayList(*span, False), False),
        (holidays.addedHolidays(), True),
        (holidays.removedHolidays(), False),
    ):
        rows = (
            np.array([date.serialNumber() for date in dates], dtype=np.int64) - _SERIAL_OF_1970 - TABLE_START
        )
        is_open[rows[(rows >= 0) & (rows < len(is_open))]] = state
    return is_open
