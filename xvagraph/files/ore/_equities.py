"""The prices, dividends and volatilities of the equities that a book needs."""

from xvagraph._errors import InputError
from xvagraph.dates import _calendars
from xvagraph.dates._tenors import date_of, day_number
from xvagraph.files.ore._catalogue import curve_id
from xvagraph.files.ore._curves import Curves, Sources
from xvagraph.files.ore._spot_trades import major_currency
from xvagraph.files.ore._values import calendar, date_or_tenor, day_count, flag, index_name
from xvagraph.files.ore._volatilities import take_at_the_money
from xvagraph.inputs._quotes import pillar_days

_KINDS = {"DividendYield": "dividend", "ForwardPrice": "forward", "NoDividends": ""}


def read_equity(name: str, currency: str, configuration: str, sources: Sources, curves: Curves) -> str:
    """Takes the quotes of an equity's forward curve. Returns the curve on which that grows."""
    spec = sources.todays_market.entry("EquityCurves", index_name(name), configuration)
    with sources.configs.open("EquityCurve", curve_id(spec)) as fields:
        if (own := fields.need("Currency", major_currency)) != currency:
            raise InputError(f"it is in {own}, but the model of {name} is in {currency}. Make them agree.")
        fields.ignore(["Extrapolation"])
        holidays = _calendars.calendar(fields.get("Calendar", calendar, "WEEKENDS"))
        fields.only("DayCounter", day_count, "ACT/365F")
        fields.only("DividendExtrapolation", flag, False)
        interpolation = fields.part("DividendInterpolation", needed=False)
        interpolation.only("InterpolationVariable", str, "Zero")
        interpolation.only("InterpolationMethod", str, "Linear")
        spot, kind, points = (
            fields.need("SpotQuote", str),
            fields.choice("Type", _KINDS),
            sources.listed(fields),
        )
        sources.take(f"equity/{name}", _in_major_units(spot, 1))
        for each in points if kind else ():
            pillar = date_or_tenor(each.split("/")[-1])
            day = day_number(sources.today) + pillar_days(pillar, sources.today)
            if isinstance(pillar, str) and (rolled := int(holidays.adjust(day))) != day:
                pillar = date_of(rolled)
            sources.take(f"equity/{name}/{kind}/{pillar}", _in_major_units(each, 2))
        return curves.require(f"Yield/{currency}/{fields.need('ForecastingCurve', str)}")


def _in_major_units(quote: str, place: int) -> str:
    """The quote, unless its currency, which is at that `place` from its end, is a minor one."""
    for currency in quote.split("/")[-place:][:1]:
        major_currency(currency)
    return quote


def read_equity_options(name: str, configuration: str, sources: Sources) -> None:
    spec = curve_id(sources.todays_market.entry("EquityVolatilities", index_name(name), configuration))
    with sources.configs.open("EquityVolatility", spec) as fields:
        fields.ignore(["Strikes", "StrikeExtrapolation", "Calendar", "Report"])
        fields.only("TimeExtrapolation", str, "Flat")
        prefix = (
            f"EQUITY_OPTION/RATE_LNVOL/{fields.get('EquityId', str, spec)}/{fields.need('Currency', str)}/"
        )
        take_at_the_money(fields, f"equity_option/{name}", prefix, "ATMF", sources)
