"""The simulation file: grid, paths, models and correlations."""

import datetime as dt
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from xvagraph._errors import InputError, Problems
from xvagraph.dates import _calendars
from xvagraph.dates._tenors import date_of, day_number, days_in, tenor_name
from xvagraph.files._text import quoted
from xvagraph.files.ore._fields import Fields
from xvagraph.files.ore._values import (
    Unsupported,
    calendar,
    date_or_tenor,
    flag,
    listed,
    number,
    numbers,
    plain_name,
    whole,
)
from xvagraph.inputs._grid import MOST_DATES, Grid

Terms = dict[str, Any]

_SOBOL = ("Sobol", "SobolBrownianBridge", "Burley2020Sobol", "Burley2020SobolBrownianBridge")
_SEQUENCES: dict[str, Terms] = {
    **{name: {"generator": "sobol"} for name in _SOBOL},
    "MersenneTwister": {"generator": "pseudo"},
    "MersenneTwisterAntithetic": {"generator": "pseudo", "antithetic": True},
}
#: ORE's numerical choices. Our steps are exact, and time is Act/365F.
_IDLE_PARAMETERS = (
    "Discretization",
    "Scenario",
    "Ordering",
    "DirectionIntegers",
    "DayCounter",
    "TimeStepsPerYear",
)
#: The same, lists of names, and the models of assets on which we price no trade.
_IDLE_MODEL = """
    Discretization BootstrapTolerance Measure SalvagingAlgorithm IntegrationPolicy PiecewiseIntegration
    Equities InflationIndices CreditNames Commodities CreditModels CreditStates
""".split()  # noqa: SIM905
_FAMILIES = {"EQ": "equity", "COM": "commodity", "INF": "inflation"}
_OTHER_FACTORS = ("EQ", "INF", "CR", "COM", "CRSTATE")


@dataclass
class Dates:
    """`settings` are arguments of `Simulation`. `step` is the grid's shortest, in days."""

    settings: Terms
    close_out_lag: str | None
    sticky: bool
    step: int


@dataclass
class Models:
    """The arguments of each currency's `HullWhite` and `Lognormal`, and of each asset's model."""

    currency: str
    rates: dict[str, Any] = field(default_factory=dict)
    fx: dict[str, Any] = field(default_factory=dict)
    equity: dict[str, Any] = field(default_factory=dict)
    commodity: dict[str, Any] = field(default_factory=dict)
    inflation: dict[str, Any] = field(default_factory=dict)
    correlations: list[tuple[str, str, float]] = field(default_factory=list)


def read_dates(root: Element, today: dt.date) -> Dates:
    with Fields(root) as top:
        top.ignore(["CrossAssetModel", "Market"])  # <Market> sets how ORE approximates future curves
        fields = top.part("Parameters")
        fields.ignore(_IDLE_PARAMETERS)
        grid, step = _grid(fields.need("Grid", listed), fields.get("Calendar", calendar, "TARGET"), today)
        settings = {
            "grid": grid,
            "paths": fields.need("Samples", whole),
            "seed": fields.need("Seed", whole),
            **fields.choice("Sequence", _SEQUENCES),
        }
        lag = fields.get("CloseOutLag", tenor_name, None)
        sticky = fields.choice("MporMode", {"StickyDate": True, "ActualDate": False}, "ActualDate")
    return Dates(settings, lag, sticky, step)


def _grid(parts: list[str], holidays: str, today: dt.date) -> tuple[Grid, int]:
    """A count and a step, or a list of tenors."""
    if not parts or not parts[0].isdigit():
        tenors = [tenor_name(each) for each in parts]
        lengths = sorted({0, *map(days_in, tenors)})
        step = min((late - early for early, late in pairwise(lengths)), default=1)
        return Grid(dates=tuple(tenors), calendar=holidays), step
    count, tenor = whole(parts[0]), tenor_name(parts[1] if parts[1:] else "1Y")
    if parts[2:] or not 0 < count <= MOST_DATES:
        raise InputError(
            f"<Grid> takes a count up to {MOST_DATES:,} and a tenor, like 80,3M, or a list of tenors."
        )
    if tenor == "1D":  # ORE then counts business days
        days = _calendars.calendar(holidays).advance(
            np.full(count, day_number(today)), np.arange(1, count + 1)
        )
        return Grid(dates=tuple(map(date_of, days))), 1
    return Grid(step=tenor, count=count, calendar=holidays), days_in(tenor)


def read_models(
    root: Element, needed: Collection[str], assets: Collection[str], problems: Problems
) -> Models:
    """The models of the `needed` currencies, of the others that need no market data, and of `assets`.

    Keeping those currencies spares the scenarios when the book gains or loses a currency.
    """
    with Fields(root) as top:
        top.ignore(["Parameters", "Market"])
        fields = top.part("CrossAssetModel")
        fields.ignore(_IDLE_MODEL)
        models = Models(fields.need("DomesticCcy", str.upper))
        currencies = [
            (each.text or "").strip().upper() for each in fields.part("Currencies").elements("Currency")
        ]
        rates = _by_currency(fields.elements("InterestRateModels"), "key", "ccy")
        fx = _by_currency(fields.elements("ForeignExchangeModels"), "foreignCcy")
        listed_models = {
            family: [model for section in fields.elements(tag) for model in section]
            for family, (tag, *_) in _ASSETS.items()
        }
        pairs = fields.part("InstantaneousCorrelations", needed=False).elements("Correlation")
    for currency in sorted({models.currency, *needed, *currencies}):
        is_needed = currency in needed or currency == models.currency
        with problems.gather(f"the model of {currency:.60}") if is_needed else suppress(InputError):
            if currency not in currencies:
                raise InputError("the book needs it, but <Currencies> of <CrossAssetModel> lacks it. Add it.")
            own = _rates(_chosen(rates, currency, "LGM"))
            spot = (
                {}
                if currency == models.currency
                else _fx(_chosen(fx, currency, "CrossCcyLGM"), models.currency)
            )
            if is_needed or "calibration" not in own | spot:
                models.rates[currency] = own
                models.fx |= {currency: spot} if spot else {}
    for family, _, name in sorted(each.partition("/") for each in assets):
        with problems.gather(f"the model of {name:.60}"):
            _, tag, key, read = _ASSETS[family]
            own_models = [each for each in listed_models[family] if plain_name(each.get(key, "")) == name]
            usual = [each for each in listed_models[family] if each.get(key) == "default"]
            getattr(models, family)[name] = read(_chosen({name: own_models or usual}, name, tag))
    for pair in pairs:
        with problems.gather("<Correlation>"):
            (first, sign), (second, other_sign) = (
                _factor(pair.get(f"factor{n}", ""), models) for n in (1, 2)
            )
            if first and second:
                if {pair.get("index1", "0"), pair.get("index2", "0")} != {"0"}:
                    raise Unsupported("a factor with an index is not supported.")
                models.correlations.append(
                    (first, second, sign * other_sign * number((pair.text or "").strip()))
                )
    return models


def _by_currency(sections: list[Element], *keys: str) -> dict[str, list[Element]]:
    found: dict[str, list[Element]] = {}
    for model in (each for section in sections for each in section):
        key = next((model.get(each, "").strip().upper() for each in keys if model.get(each)), "")
        found.setdefault(key if key == "DEFAULT" else key[:3], []).append(model)
    return found


def _chosen(models: dict[str, list[Element]], currency: str, tag: str) -> Element:
    found = models.get(currency) or models.get("DEFAULT", [])
    if len(found) != 1:
        raise InputError(f"it needs one <{tag}>, of its own or by default, but has {len(found)}.")
    if found[0].tag != tag and (found[0].tag, tag) != ("LGM", "DodgsonKainth"):  # its older name
        raise Unsupported(f"<{found[0].tag:.60}> is not supported. Use <{tag}>.")
    return found[0]


def _parameter(fields: Fields, calibrating: bool) -> tuple[bool, bool, tuple[float, ...], tuple[float, ...]]:
    """Whether it is fitted, whether it has steps, its values, and the times between them."""
    fitted = fields.get("Calibrate", flag, False) and calibrating
    stepped = fields.choice("ParamType", {"Constant": False, "Piecewise": True})
    values, times = fields.need("InitialValue", numbers), fields.get("TimeGrid", numbers, ())
    if not values:
        raise InputError("<InitialValue> has no number. Add one.")
    return fitted, stepped, values, times if stepped else ()


def _method(fields: Fields) -> str:
    return fields.choice("CalibrationType", {"None": "", "Bootstrap": "bootstrap", "BestFit": "global"})


def _expiries(basket: Fields) -> list[dt.date | str]:
    if {strike.upper() for strike in basket.get("Strikes", listed, [])} - {"ATM", "ATMF"}:
        basket.refuse("a calibration to <Strikes> away from the money")
    return [date_or_tenor(each) for each in basket.need("Expiries", listed)]


def _rates(element: Element) -> Terms:
    with Fields(element) as fields:
        method = _method(fields)
        fields.ignore(
            ["ParameterTransformation", "FloatSpreadMapping"]
        )  # the first leaves every price as it is
        volatility, reversion = fields.part("Volatility"), fields.part("Reversion")
        name = volatility.choice("VolatilityType", {"HullWhite": "sigma", "Hagan": "alpha"})
        fitted, stepped, values, times = _parameter(volatility, bool(method))
        reversion.only("ReversionType", str, "HullWhite")
        fits_reversion, varies, speeds, _ = _parameter(reversion, bool(method))
        if len(set(speeds)) > 1 or (fits_reversion and (varies or not fitted or method != "global")):
            fields.refuse(
                "a <Reversion> that changes with time, or is fitted other than by BestFit with the volatility,"
            )
        if not fitted:
            fields.ignore(["CalibrationSwaptions"])
            return {"reversion": speeds[0], name: values, "times": times}
        if stepped != (method == "bootstrap"):
            fields.refuse("a calibration other than a Piecewise Bootstrap or a Constant BestFit")
        basket = fields.part("CalibrationSwaptions")
        expiries, tenors = _expiries(basket), basket.need("Terms", listed)
        if len(expiries) != len(tenors):
            raise InputError(
                f"<Expiries> has {len(expiries)} values, but <Terms> has {len(tenors)}. Pair them."
            )
        calibration = {"method": method, "volatility": name, "fit_reversion": fits_reversion}
        return {
            "reversion": speeds[0],
            "calibration": calibration | {"basket": list(zip(expiries, tenors, strict=True))},
        }


def _fx(element: Element, reporting: str) -> Terms:
    with Fields(element) as fields:
        fields.only("DomesticCcy", str.upper, reporting)
        return _lognormal(fields, "an FX")


def _equity(element: Element) -> Terms:
    with Fields(element) as fields:
        return {"currency": fields.need("Currency", str.upper), **_lognormal(fields, "an equity")}


def _lognormal(fields: Fields, kind: str) -> Terms:
    method = _method(fields)
    fitted, stepped, values, times = _parameter(fields.part("Sigma"), bool(method))
    if not fitted:
        fields.ignore(["CalibrationOptions"])
        return {"sigma": values, "times": times}
    if not stepped or method != "bootstrap":
        fields.refuse(f"{kind} calibration other than a Piecewise Bootstrap")
    return {"calibration": {"expiries": _expiries(fields.part("CalibrationOptions"))}}


def _given(fields: Fields, parameter: Fields, calibrating: bool) -> float:
    """The one value of a parameter of a model that we do not calibrate."""
    if parameter.get("Calibrate", flag, False) and calibrating:
        fields.refuse("a calibration of this model, in place of given parameters with <Calibrate> N,")
    parameter.ignore(["ParamType", "TimeGrid"])
    if len(values := set(parameter.need("InitialValue", numbers))) != 1:
        raise Unsupported("a parameter of this model is supported only with one <InitialValue>.")
    return values.pop()


def _commodity(element: Element) -> Terms:
    with Fields(element) as fields:
        calibrating = fields.need("CalibrationType", str.lower) != "none"
        fields.ignore(["CalibrationOptions", "DriftFreeState"])  # the second only rescales ORE's state
        sigma, reversion = (_given(fields, fields.part(tag), calibrating) for tag in ("Sigma", "Kappa"))
        seasons = fields.part("Seasonality", needed=False)
        seasons.ignore(["ParamType", "TimeGrid"])
        if any(seasons.get("InitialValue", numbers, ())) or (
            seasons.get("Calibrate", flag, False) and calibrating
        ):
            fields.refuse("a volatility with <Seasonality>")
        currency = fields.need("Currency", str.upper)
    return {"model": "schwartz", "currency": currency, "sigma": sigma, "reversion": reversion}


def _inflation(element: Element) -> Terms:
    with Fields(element) as fields:
        calibrating = fields.need("CalibrationType", str.lower) != "none"
        fields.ignore(
            [
                "CalibrationBaskets",
                "CalibrationCapFloors",
                "CalibrationConfiguration",
                "ParameterTransformation",
            ]
        )
        volatility, reversion = fields.part("Volatility"), fields.part("Reversion")
        volatility.only("VolatilityType", str, "HullWhite")
        reversion.only("ReversionType", str, "HullWhite")
        sigma, speed = (_given(fields, each, calibrating) for each in (volatility, reversion))
        currency = fields.need("Currency", str.upper)
    return {"model": "dodgson_kainth", "currency": currency, "sigma": sigma, "reversion": speed}


#: For each family of assets: its section, the tag of its model, the attribute that names it, and its reader.
_ASSETS = {
    "equity": ("EquityModels", "CrossAssetLGM", "name", _equity),
    "commodity": ("CommodityModels", "CommoditySchwartz", "name", _commodity),
    "inflation": ("InflationIndexModels", "DodgsonKainth", "index", _inflation),
}


def _factor(text: str, models: Models) -> tuple[str | None, int]:
    """Our name for a factor, or None if it is not simulated, and -1 if it is the inverse of ours."""
    kind, _, name = text.strip().upper().partition(":")
    if kind == "IR" and len(name) == 3:
        return f"rates/{name}" if name in models.rates else None, 1
    if kind == "FX" and len(name) == 6 and models.currency in (name[:3], name[3:]):
        currency, sign = (name[:3], 1) if name[3:] == models.currency else (name[3:], -1)
        return f"fx/{currency}" if currency in models.fx else None, sign
    family, asset = _FAMILIES.get(kind), plain_name(text.partition(":")[2].strip())
    if family and asset in getattr(models, family):
        return f"{family}/{asset}", 1
    if kind in _OTHER_FACTORS:
        return None, 1
    raise InputError(f"{quoted(text)} is no factor. Write it like IR:USD or FX:USD{models.currency}.")
