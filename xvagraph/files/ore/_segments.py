"""The segments of a yield curve: from ORE's conventions to the arguments of a `Segment`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from xvagraph._errors import InputError
from xvagraph.files.ore._catalogue import Indices
from xvagraph.files.ore._fields import Fields
from xvagraph.files.ore._values import (
    Unsupported,
    calendar,
    day_count,
    flag,
    frequency,
    index_name,
    number,
    roll,
    whole,
)
from xvagraph.inputs._curves import SegmentKind

Terms = dict[str, Any]

_COMPOUNDED = {"1Y": "annual", "6M": "semiannual", "3M": "quarterly", "1M": "monthly"}
#: A rate cut-off this short moves a par rate by far less than a quote's last digit.
_CUT_OFFS = (0, 1, 2)


@dataclass(frozen=True)
class Curve:
    """The curve being built. `other` has another curve built, and gives our name for it."""

    id: str
    currency: str
    indices: Indices
    other: Callable[[str], str]

    def index(self, text: str) -> str:
        return self.indices(text).name

    def projection(self, segment: Fields, *tags: str) -> str | None:
        """Our name for the curve in the first of `tags` that is filled, or None for the curve being built."""
        names = [name for tag in tags if (name := segment.get(tag, str, None))]
        return None if not names or names[0] == self.id else self.other(names[0])

    def projects_itself(self, segment: Fields) -> None:
        segment.only("ProjectionCurve", str, self.id)


def _deposit(curve: Curve, segment: Fields, convention: Fields) -> Terms:
    curve.projects_itself(segment)
    if not convention.need("IndexBased", flag):
        convention.ignore(["SettlementDays"])  # each quote names its own
        return {
            "calendar": convention.need("Calendar", calendar),
            "roll": convention.need("Convention", roll),
            "end_of_month": convention.need("EOM", flag),
            "day_count": convention.need("DayCounter", day_count),
        }
    # The convention names a family, whose tenors share a calendar and a day count.
    family = convention.need("Index", index_name)
    members = [family, *(f"{family}-{tenor}" for tenor in ("3M", "6M", "1M", "12M"))]
    return {
        "index": curve.index(next((each for each in members if each in curve.indices.known.names), family))
    }


def _fra(curve: Curve, segment: Fields, convention: Fields) -> Terms:
    curve.projects_itself(segment)
    return {"index": convention.need("Index", curve.index)}


def _future(curve: Curve, segment: Fields, convention: Fields) -> Terms:
    convention.only("DateGenerationRule", str, "IMM")
    return _fra(curve, segment, convention)


def swap_terms(convention: Fields, indices: Indices) -> Terms:
    """A `<Swap>` convention."""
    index = convention.need("Index", indices)
    convention.only("FloatFrequency", frequency, index.tenor)
    convention.ignore(["SubPeriodsCouponType"])
    return {
        "index": index.name,
        "calendar": convention.need("FixedCalendar", calendar),
        "fixed_frequency": convention.need("FixedFrequency", frequency),
        "fixed_roll": convention.need("FixedConvention", roll),
        "day_count": convention.need("FixedDayCounter", day_count),
        "spot_lag": index.fixing_days,
        "end_of_month": False,
    }


def _swap(curve: Curve, segment: Fields, convention: Fields) -> Terms:
    curve.projects_itself(segment)
    return swap_terms(convention, curve.indices)


def ois_terms(convention: Fields, indices: Indices) -> Terms:
    """An `<OIS>` convention."""
    index = convention.need("Index", indices)
    convention.only("Rule", str, "Backward")
    convention.only("RateCutoff", whole, *_CUT_OFFS)
    convention.only("FixedPaymentConvention", roll, "following", "modified_following")
    for tag in ("FixedCalendar", "PaymentCalendar"):
        convention.only(tag, calendar, index.calendar)
    every = convention.get("FixedFrequency", frequency, "1Y")
    return {
        "index": index.name,
        "calendar": index.calendar,
        "spot_lag": convention.need("SpotLag", whole),
        "day_count": convention.need("FixedDayCounter", day_count),
        "payment_lag": convention.get("PaymentLag", whole, 0),
        "end_of_month": convention.get("EOM", flag, False),
        "fixed_frequency": every,
        "frequency": every,
        "roll": convention.get("FixedConvention", roll, "following"),
    }


def _ois(curve: Curve, segment: Fields, convention: Fields) -> Terms:
    curve.projects_itself(segment)
    return ois_terms(convention, curve.indices)


def _two_legs(curve: Curve, segment: Fields, long: Terms, short: Terms, on_short: bool) -> Terms:
    """The legs of a basis swap as our own and the other. ORE calls the long one paid."""
    long["projection"] = curve.projection(segment, "ProjectionCurvePay", "ProjectionCurveLong")
    short["projection"] = curve.projection(segment, "ProjectionCurveReceive", "ProjectionCurveShort")
    if (long["projection"] is None) == (short["projection"] is None):
        raise Unsupported("a basis swap is supported only with one leg projected on the curve being built.")
    own, other = (long, short) if long["projection"] is None else (short, long)
    spread_on = "own" if (own is short) == on_short else "other"
    return own | {f"other_{name}": value for name, value in other.items()} | {"spread_on": spread_on}


def _basis(curve: Curve, segment: Fields, convention: Fields) -> Terms:
    legs = []
    for new, old in (("Pay", "Long"), ("Receive", "Short")):
        index = convention.need(f"{old if convention.has(f'{old}Index') else new}Index", curve.indices)
        every = convention.get(
            f"{new}Frequency", frequency, convention.get(f"{old}PayTenor", frequency, None)
        )
        legs.append({"index": index.name, "frequency": every or index.tenor or "1Y"})
    convention.only("IncludeSpread", flag, False)
    convention.only("SubPeriodsCouponType", str, "Compounding")
    on_short = convention.get("SpreadOnRec", flag, convention.get("SpreadOnShort", flag, True))
    return _two_legs(curve, segment, legs[0], legs[1], on_short)


def _two_swaps(curve: Curve, segment: Fields, convention: Fields) -> Terms:
    terms: Terms = {"calendar": convention.need("Calendar", calendar)}
    for name, tag, parse in (
        ("fixed_frequency", "FixedFrequency", frequency),
        ("fixed_roll", "FixedConvention", roll),
        ("day_count", "FixedDayCounter", day_count),
    ):
        terms[name] = convention.need(f"Long{tag}", parse)
        convention.only(f"Short{tag}", parse, terms[name])
    long, short = ({"index": convention.need(f"{side}Index", curve.index)} for side in ("Long", "Short"))
    return terms | _two_legs(curve, segment, long, short, convention.get("LongMinusShort", flag, True))


def _fx_forward(curve: Curve, segment: Fields, convention: Fields) -> Terms:
    lag = convention.need("SpotDays", whole)
    convention.only("SpotRelative", flag, True, lag != 0)
    factor = convention.need("PointsFactor", number)
    if factor < 1:
        raise InputError("<PointsFactor> must be 1 or more.")
    return {
        "other_discount": curve.other(segment.need("DiscountCurve", str)),
        "pair": convention.need("SourceCurrency", str) + convention.need("TargetCurrency", str),
        "point": 1 / factor,
        "spot_lag": lag,
        "calendar": convention.get("AdvanceCalendar", calendar, "NONE"),
        "roll": convention.get("Convention", roll, "following"),
        "end_of_month": convention.get("EOM", flag, False),
    }


def _xccy(curve: Curve, segment: Fields, convention: Fields) -> Terms:
    flat, spread = (convention.need(f"{side}Index", curve.indices) for side in ("Flat", "Spread"))
    tenors = [
        convention.get(f"{side}Tenor", frequency, index.tenor or "3M")
        for side, index in (("Flat", flat), ("Spread", spread))
    ]
    lag = convention.get("FlatPaymentLag", whole, 0)
    if convention.get("SpreadPaymentLag", whole, 0) != lag:
        convention.refuse("a payment lag that differs between the legs")
    for side in ("Flat", "Spread"):
        for switch in ("IncludeSpread", "IsAveraged"):
            convention.only(side + switch, flag, False)
        convention.only(f"{side}Lookback", str.upper, "0D")
        convention.only(f"{side}FixingDays", whole, 0)
        convention.only(f"{side}RateCutoff", whole, *_CUT_OFFS)
    own_is_flat = flat.currency == curve.currency
    flat_resets = convention.get("FlatIndexIsResettable", flag, True)
    resets = "own" if flat_resets == own_is_flat else "other"
    discount = curve.other(segment.need("DiscountCurve", str))
    return {
        "index": (flat if own_is_flat else spread).name,
        "other_index": (spread if own_is_flat else flat).name,
        "frequency": tenors[not own_is_flat],
        "other_frequency": tenors[own_is_flat],
        "projection": curve.projection(segment, "ProjectionCurveDomestic") or curve.id,
        "other_projection": curve.projection(segment, "ProjectionCurveForeign") or discount,
        "other_discount": discount,
        "spread_on": "other" if own_is_flat else "own",
        "resets": resets if convention.get("IsResettable", flag, False) else "none",
        "spot_lag": convention.need("SettlementDays", whole),
        "calendar": convention.need("SettlementCalendar", calendar),
        "roll": convention.need("RollConvention", roll),
        "end_of_month": convention.get("EOM", flag, False),
        "payment_lag": lag,
    }


def _pillar_dates(convention: Fields) -> Terms:
    convention.ignore(["TenorBased"])  # each quote's name shows it
    holidays = convention.get("TenorCalendar", calendar, None)
    lag = convention.get("SpotLag", whole, 0)
    if lag:
        convention.only("SpotCalendar", calendar, holidays)
    convention.ignore(["SpotCalendar"])
    dates = {
        "calendar": holidays,
        "spot_lag": lag,
        "roll": convention.get("RollConvention", roll, "following"),
        "end_of_month": convention.get("EOM", flag, False),
    }
    return dates if holidays else {}


def _zero(curve: Curve, segment: Fields, convention: Fields) -> Terms:
    kinds = {"Continuous": "continuous", "Simple": "simple", "Compounded": None}
    compounding = convention.choice("Compounding", kinds, "Continuous")
    if compounding is None:
        every = convention.get("CompoundingFrequency", frequency, "1Y")
        if (compounding := _COMPOUNDED.get(every)) is None:
            convention.refuse(f"compounding every {every}")
    convention.ignore(["CompoundingFrequency"])
    rate = {"day_count": convention.need("DayCounter", day_count), "compounding": compounding}
    return rate | _pillar_dates(convention)


def _discount(curve: Curve, segment: Fields, convention: Fields) -> Terms:
    convention.ignore(["DayCounter", "Compounding", "CompoundingFrequency"])
    return _pillar_dates(convention)


def _zero_spread(curve: Curve, segment: Fields, convention: Fields) -> Terms:
    convention.only("DayCounter", day_count, "ACT/365F")
    convention.only("Compounding", str, "Continuous")
    # ORE counts the tenor of a spread from today, unrolled, whatever the convention says.
    convention.ignore(["TenorBased", "TenorCalendar", "SpotLag", "SpotCalendar", "RollConvention", "EOM"])
    convention.ignore(["CompoundingFrequency"])
    return {}


class Kind(NamedTuple):
    """A type of segment: our name, the tag of its convention, and how the names of its quotes start."""

    name: SegmentKind
    convention: str
    quotes: str
    terms: Callable[[Curve, Fields, Fields], Terms]


KINDS = {
    "Deposit": Kind("deposit", "Deposit", "MM/RATE/", _deposit),
    "FRA": Kind("fra", "FRA", "FRA/RATE/", _fra),
    "Future": Kind("future", "Future", "MM_FUTURE/PRICE/", _future),
    "OIS": Kind("swap", "OIS", "IR_SWAP/RATE/", _ois),
    "Swap": Kind("swap", "Swap", "IR_SWAP/RATE/", _swap),
    "Tenor Basis Swap": Kind("basis", "TenorBasisSwap", "BASIS_SWAP/BASIS_SPREAD/", _basis),
    "Tenor Basis Two Swaps": Kind("two_swaps", "TenorBasisTwoSwap", "BASIS_SWAP/BASIS_SPREAD/", _two_swaps),
    "FX Forward": Kind("fx_forward", "FX", "FXFWD/RATE/", _fx_forward),
    "Cross Currency Basis Swap": Kind("xccy", "CrossCurrencyBasis", "CC_BASIS_SWAP/BASIS_SPREAD/", _xccy),
    "Zero": Kind("zero", "Zero", "ZERO/RATE/", _zero),
    "Discount": Kind("discount", "Zero", "DISCOUNT/RATE/", _discount),
    "Zero Spread": Kind("zero_spread", "Zero", "ZERO/YIELD_SPREAD/", _zero_spread),
}
