"""The at-the-money volatilities that a calibration reads."""

from collections.abc import Iterable

from xvagraph._errors import InputError, Problems
from xvagraph.files.ore._catalogue import curve_id
from xvagraph.files.ore._curves import Curves, Sources
from xvagraph.files.ore._fields import Fields
from xvagraph.files.ore._segments import ois_terms, swap_terms
from xvagraph.files.ore._values import date_or_tenor, day_count, index_name, listed

_TYPES = {
    "Normal": ("normal", "RATE_NVOL"),
    "Lognormal": ("lognormal", "RATE_LNVOL"),
    "ShiftedLognormal": ("shifted", "RATE_SLNVOL"),
}
#: Smiles, which an at-the-money option does not read, and ORE's own dates and reports.
_IDLE_SWAPTION = """
    Extrapolation Calendar BusinessDayConvention ShortSwapIndexBase SmileOptionTenors SmileSwapTenors
    SmileSpreads ParametricSmileConfiguration Report OutputVolatilityType OutputShift ModelShift
""".split()  # noqa: SIM905
_IDLE_FX = """
    SmileType SmileInterpolation SmileExtrapolation SmileDelta Deltas FXSpotID FXForeignCurveID
    FXDomesticCurveID Calendar Conventions Report
""".split()  # noqa: SIM905


def read_swaptions(currency: str, configuration: str, sources: Sources, curves: Curves) -> tuple[str, str]:
    """Takes a currency's swaption quotes. Returns the index of their swaps, and the curve that discounts them."""
    market = sources.todays_market
    keys = [key for key in market.table("SwaptionVolatilities", configuration) if key.startswith(currency)]
    key = keys[0] if len(keys) == 1 else currency
    spec = market.entry("SwaptionVolatilities", key, configuration)
    with sources.configs.open("SwaptionVolatility", curve_id(spec)) as fields:
        fields.ignore(_IDLE_SWAPTION)
        fields.only("Dimension", str, "ATM", "Smile")
        fields.only("Interpolation", str, "Linear")
        fields.only("DayCounter", day_count, "ACT/365F")
        kind, quoted_as = fields.choice("VolatilityType", _TYPES)
        base = fields.need("SwapIndexBase", str)
        if base[:3] != currency:
            fields.refuse(f"a surface on {base:.60} for the model of {currency}")
        owner = "/".join([base[:3], *fields.get("QuoteTag", listed, [])])
        expiries, tenors = fields.need("OptionTenors", listed), fields.need("SwapTenors", listed)
        pairs = [
            (
                f"swaption/{currency}/{kind}/{expiry}/{tenor}",
                f"SWAPTION/{quoted_as}/{owner}/{expiry}/{tenor}/ATM",
            )
            for expiry in expiries[:200]
            for tenor in tenors[:200]
        ]
        if max(len(expiries), len(tenors)) > 200:
            fields.refuse("a surface with more than 200 expiries or tenors")
        if kind == "shifted":
            pairs += [
                (f"swaption/{currency}/shift/{each}", f"SWAPTION/SHIFT/{owner}/{each}") for each in tenors
            ]
        _take_all(pairs, sources)

    with sources.conventions.open("SwapIndex", base) as fields:
        fields.ignore(["FixingCalendar"])
        name = fields.need("Conventions", str)
    overnight = name in sources.conventions.of_kind("OIS")
    with sources.conventions.open("OIS" if overnight else "Swap", name) as fields:
        terms = (ois_terms if overnight else swap_terms)(fields, sources.indices)
    index = sources.indices(terms["index"])
    standard = index.replace(
        swap_calendar=terms["calendar"],
        spot_lag=terms["spot_lag"],
        fixed_frequency=terms["fixed_frequency"],
        fixed_day_count=terms["day_count"],
        payment_lag=terms.get("payment_lag", 0),
    )
    if standard != index:
        sources.indices.own[index.name] = standard
    curves.project(index.name, configuration)
    discounting = index_name(market.entry("SwapIndexCurves", index_name(base), configuration))
    section = (
        "IndexForwardingCurves"
        if discounting in market.table("IndexForwardingCurves", configuration)
        else "YieldCurves"
    )
    return index.name, curves.require(market.entry(section, discounting, configuration))


def read_fx_options(currency: str, reporting: str, configuration: str, sources: Sources) -> None:
    market = sources.todays_market
    inverse = reporting + currency in market.table("FxVolatilities", configuration)
    pair = reporting + currency if inverse else currency + reporting
    with sources.configs.open(
        "FXVolatility", curve_id(market.entry("FxVolatilities", pair, configuration))
    ) as fields:
        fields.ignore(_IDLE_FX)
        prefix = f"FX_OPTION/RATE_LNVOL/{pair[:3]}/{pair[3:]}/"
        take_at_the_money(fields, f"fx_option/{pair}", prefix, "ATM", sources)


def take_at_the_money(fields: Fields, owner: str, prefix: str, strike: str, sources: Sources) -> None:
    """The quotes `prefix`EXPIRY/`strike` of a surface, as `owner`/EXPIRY."""
    fields.only("Dimension", str, "ATM", "Smile")
    fields.only("DayCounter", day_count, "ACT/365F")
    expiries = fields.need("Expiries", listed)
    if expiries == ["*"]:
        names = sources.quotes.starting(prefix)
        expiries = [name.split("/")[-2] for name in names if name.endswith(f"/{strike}")]
    if not expiries:
        raise InputError(f"none of its quotes is in {sources.quotes.source}. Add them.")
    _take_all(((f"{owner}/{date_or_tenor(each)}", f"{prefix}{each}/{strike}") for each in expiries), sources)


def _take_all(pairs: Iterable[tuple[str, str]], sources: Sources) -> None:
    faults = Problems()
    for ours, theirs in pairs:
        with faults.gather():
            sources.take(ours, theirs)
    faults.raise_any()
