"""The curves of the commodities and inflation indices that a book needs."""

import datetime as dt

from xvagraph._errors import InputError
from xvagraph.dates._tenors import tenor_name
from xvagraph.files.ore._catalogue import curve_id
from xvagraph.files.ore._curves import Sources
from xvagraph.files.ore._fields import Fields
from xvagraph.files.ore._spot_trades import major_currency
from xvagraph.files.ore._values import Unsupported, date_or_tenor, day_count, flag, index_name
from xvagraph.inputs._inflation import IndexInterpolation, InflationSpec

#: ORE dates the spot of a curve without conventions so much after today, whatever the holidays.
_SPOT_LAG = dt.timedelta(2)
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")


def read_commodity(name: str, currency: str, configuration: str, sources: Sources) -> None:
    """Takes the prices that have not expired. ORE extends a Linear curve back to today, which makes our spot."""
    spec = sources.todays_market.entry("CommodityCurves", index_name(name), configuration)
    with sources.configs.open("CommodityCurve", curve_id(spec)) as fields:
        if (own := fields.need("Currency", major_currency)) != currency:
            raise InputError(f"it is in {own}, but the model of {name} is in {currency}. Make them agree.")
        fields.ignore(["Extrapolation"])  # we never read beyond the last quote
        fields.only("DayCounter", day_count, "ACT/365F", "ACT/360")
        is_flat = fields.choice("InterpolationMethod", {"Linear": False, "LinearFlat": True}, "Linear")
        points: dict[dt.date, str] = {}
        for each in _quotes(fields, "COMMODITY_FWD/PRICE/", sources):
            if isinstance(pillar := date_or_tenor(each.rpartition("/")[2]), str):
                raise Unsupported(f'a forward price by tenor, such as "{each:.200}", is not supported.')
            if pillar >= sources.today:
                _take(name, pillar, each, points, sources)
        if spot := fields.get("SpotQuote", str, None):
            _take(name, sources.today + _SPOT_LAG, spot, points, sources)
        if not is_flat and len(points) > 1 and sources.today not in points:
            (near, first), (far, second) = sorted(points.items())[:2]
            slope = (sources.quotes[second] - sources.quotes[first]) / (far - near).days
            sources.values[f"commodity/{name}"] = sources.quotes[first] - slope * (near - sources.today).days
            sources.aliases[f"commodity/{name}"] = first


def _take(name: str, date: dt.date, quote: str, points: dict[dt.date, str], sources: Sources) -> None:
    sources.take(f"commodity/{name}" + f"/{date}" * (date > sources.today), quote)
    points[date] = quote


def read_inflation(name: str, configuration: str, sources: Sources) -> InflationSpec:
    spec = sources.todays_market.entry("ZeroInflationIndexCurves", index_name(name), configuration)
    with sources.configs.open("InflationCurve", curve_id(spec)) as fields:
        fields.choice("Type", {"ZC": None})
        # A swap's two legs pay together, so no discount curve bears on its rate.
        fields.ignore(
            ["NominalTermStructure", "Extrapolation", "Calendar", "BaseRate", "Tolerance", "DayCounter"]
        )
        fields.only("Frequency", str.lower, "monthly")
        fields.only("UseLastFixingDate", flag, False)
        fields.only("InterpolationVariable", str.lower, "zerorate")
        with sources.conventions.open("InflationSwap", fields.need("Conventions", str)) as terms:
            terms.ignore(
                ["Index", "FixCalendar", "FixConvention", "InflationCalendar", "InflationConvention"]
            )
            terms.only("AdjustInflationObservationDates", flag, False)
            lag, basis = terms.need("ObservationLag", tenor_name), terms.need("DayCounter", day_count)
            interpolation: IndexInterpolation = "linear" if terms.need("Interpolated", flag) else "flat"
        fields.only("Lag", tenor_name, lag)
        for each in _quotes(fields, "ZC_INFLATIONSWAP/RATE/", sources):
            sources.take(f"inflation/{name}/{tenor_name(each.rpartition('/')[2])}", each)
        seasons = _seasonality(fields.part("Seasonality"), sources) if fields.has("Seasonality") else None
        return InflationSpec(lag=lag, interpolation=interpolation, day_count=basis, seasonality=seasons)


def _quotes(fields: Fields, prefix: str, sources: Sources) -> list[str]:
    if not (names := sources.listed(fields)):
        raise InputError(f"none of its quotes is in {sources.quotes.source}. Add them.")
    for name in names:
        if not name.startswith(prefix):
            raise Unsupported(f'the quote "{name:.200}" is not supported here: it should be like {prefix}...')
    return names


def _seasonality(fields: Fields, sources: Sources) -> tuple[float, ...]:
    """Each factor names its month, so the base date changes nothing."""
    fields.ignore(["BaseDate"])
    fields.only("Frequency", str.lower, "monthly")
    names = [(each.text or "").strip() for each in fields.part("Factors").elements("Factor")]
    by_month = {name.rpartition("/")[2].upper(): name for name in names if "/MULT/" in name}
    if len(names) != len(_MONTHS) or set(by_month) != set(_MONTHS):
        raise Unsupported("<Seasonality> is supported only with one multiplicative <Factor> for each month.")
    return tuple(sources.quotes[by_month[month]] for month in _MONTHS)
