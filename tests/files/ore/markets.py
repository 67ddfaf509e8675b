"""The small job with a market that has every other kind of segment, and with calibrated models."""

from tests.files.ore import case
from tests.files.ore.case import el, fixed, floating, forward, many, rules, swap, terms

_FIXED = {"FixedFrequency": "Annual", "FixedConvention": "MF", "FixedDayCounter": "30/360"}
_ACROSS = {"DiscountCurve": "ESTR", "SpotRate": "FX/RATE/EUR/USD"}
#: Curve: (tag, type, convention, further terms, quotes) of each segment.
_CURVES = {
    "EUR/E3M": [
        ("Simple", "Deposit", "DATED", {}, {"MM/RATE/EUR/2D/1M": 0.0195}),
        (
            "Simple",
            "Future",
            "FUTURE",
            {},
            {"MM_FUTURE/PRICE/EUR/2026-03/I/3M": 98.1, "MM_FUTURE/PRICE/EUR/2026-12/I/3M": 97.9},
        ),
        (
            "TenorBasis",
            "Tenor Basis Swap",
            "BASIS",
            {"ProjectionCurvePay": "E6M"},
            {"BASIS_SWAP/BASIS_SPREAD/6M/3M/EUR/7Y": 0.001},
        ),
    ],
    "EUR/E12M": [
        (
            "TenorBasis",
            "Tenor Basis Two Swaps",
            "TWO",
            {"ProjectionCurveReceive": "E6M"},
            {"BASIS_SWAP/BASIS_SPREAD/6M/12M/EUR/7Y": 0.002},
        ),
    ],
    "EUR/E1M": [
        (
            "ZeroSpread",
            "Zero Spread",
            "SPREAD",
            {"ReferenceCurve": "ESTR"},
            {f"ZERO/YIELD_SPREAD/EUR/E1M/A365/{tenor}": 0.003 for tenor in ("2Y", "4Y")},
        ),
    ],
    "USD/L3M": [
        (
            "Direct",
            "Discount",
            "SPREAD",
            {},
            {"DISCOUNT/RATE/USD/L3M/2028-01-03": 0.94, "DISCOUNT/RATE/USD/L3M/2036-01-03": 0.68},
        ),
    ],
    "USD/IN-EUR": [
        ("CrossCurrency", "FX Forward", "FX", _ACROSS, {"FXFWD/RATE/EUR/USD/1Y": 190}),
        (
            "CrossCurrency",
            "Cross Currency Basis Swap",
            "XCCY",
            _ACROSS | {"ProjectionCurveDomestic": "L3M", "ProjectionCurveForeign": "E3M"},
            {"CC_BASIS_SWAP/BASIS_SPREAD/USD/3M/EUR/3M/5Y": -0.002},
        ),
    ],
}
_CONVENTIONS = [
    el(
        "Deposit",
        terms(
            Id="DATED",
            IndexBased="false",
            Calendar="TARGET",
            Convention="MF",
            EOM="false",
            DayCounter="A360",
            SettlementDays=2,
        ),
    ),
    el("Future", terms(Id="FUTURE", Index="EUR-EURIBOR-3M")),
    el("TenorBasisSwap", terms(Id="BASIS", PayIndex="EUR-EURIBOR-6M", ReceiveIndex="EUR-EURIBOR-3M")),
    el(
        "TenorBasisTwoSwap",
        terms(Id="TWO", Calendar="TARGET", LongIndex="EUR-EURIBOR-12M", ShortIndex="EUR-EURIBOR-6M"),
        terms(**{side + tag: value for side in ("Long", "Short") for tag, value in _FIXED.items()}),
    ),
    el(
        "Zero",
        terms(
            Id="SPREAD",
            TenorBased="true",
            DayCounter="A365",
            Compounding="Continuous",
            TenorCalendar="TARGET",
            SpotLag=2,
        ),
    ),
    el(
        "CrossCurrencyBasis",
        terms(Id="XCCY", SettlementDays=2, SettlementCalendar="TARGET,US", RollConvention="MF"),
        terms(FlatIndex="USD-OWN-3M", SpreadIndex="EUR-EURIBOR-3M", IsResettable="Y"),
    ),
    el(
        "IborIndex",
        terms(
            Id="EUR-OWN-1M",
            FixingCalendar="UK",
            DayCounter="A365",
            SettlementDays=1,
            BusinessDayConvention="F",
            EndOfMonth="false",
        ),
    ),
    el(
        "IborIndex",
        terms(
            Id="USD-OWN-3M",
            FixingCalendar="US",
            DayCounter="A360",
            SettlementDays=2,
            BusinessDayConvention="MF",
            EndOfMonth="true",
        ),
    ),
    el("SwapIndex", terms(Id="EUR-CMS-30Y", Conventions="SWAP")),
]
_INDICES = {
    "EUR-EURIBOR-3M": "EUR/E3M",
    "EUR-EURIBOR-12M": "EUR/E12M",
    "EUR-OWN-1M": "EUR/E1M",
    "USD-OWN-3M": "USD/L3M",
}
_VOLATILITIES = {
    "SWAPTION/RATE_NVOL/EUR/1Y/5Y/ATM": 0.007,
    "SWAPTION/RATE_NVOL/EUR/3Y/5Y/ATM": 0.008,
    "FX_OPTION/RATE_LNVOL/EUR/USD/1Y/ATM": 0.08,
    "FX_OPTION/RATE_LNVOL/EUR/USD/3Y/ATM": 0.09,
}
TRADES = {
    "futures and basis": swap("futures and basis", None, floating("", "EUR-EURIBOR-3M", rules(Tenor="3M"))),
    "two swaps": swap("two swaps", None, floating("", "EUR-EURIBOR-12M", rules())),
    "zero spread": swap("zero spread", None, floating("", "EUR-OWN-1M", rules(Tenor="1M"))),
    "discount factors": swap(
        "discount factors",
        fixed(Currency="USD"),
        floating("", "USD-OWN-3M", rules(Tenor="3M"), Currency="USD"),
    ),
    "cross currency": forward("cross currency"),
}


def _with(text, **additions):
    for tag, addition in additions.items():
        text = text.replace(f"</{tag}>", f"{addition}</{tag}>")
    return text


def _calibrated(simulation):
    steps = terms(Calibrate="Y", ParamType="Piecewise", TimeGrid="1", InitialValue="0.01,0.01")
    reversion = terms(Calibrate="N", ReversionType="HullWhite", ParamType="Constant", InitialValue=0.03)
    rates = terms(
        CalibrationType="Bootstrap", Volatility=steps + el("VolatilityType", "Hagan"), Reversion=reversion
    )
    rates += el("CalibrationSwaptions", terms(Expiries="1Y, 3Y", Terms="5Y, 5Y", Strikes=""))
    fx = terms(DomesticCcy="EUR", CalibrationType="Bootstrap", Sigma=steps)
    fx += el("CalibrationOptions", terms(Expiries="1Y,3Y", Strikes="ATMF,ATMF"))
    return _with(
        simulation.replace('foreignCcy="USD"', 'foreignCcy="default"'),
        InterestRateModels=el("LGM", rates, ccy="EUR"),
        ForeignExchangeModels=el("CrossCcyLGM", fx, foreignCcy="USD"),
    )


def changes():
    """The arguments of `case.write`."""
    files, curves, quotes = case.files(), "", dict(_VOLATILITIES)
    for name, segments in _CURVES.items():
        parts = ""
        for tag, kind, convention, more, own in segments:
            parts += el(tag, el("Type", kind), many("Quote", *own), terms(Conventions=convention, **more))
            quotes |= own
        about = terms(CurveId=name[4:], CurveDescription="", Currency=name[:3], Segments=parts)
        curves += el("YieldCurve", about, el("DiscountCurve", "ESTR" if name[:3] == "EUR" else ""))
    surface = terms(
        CurveId="SW", CurveDescription="", Dimension="ATM", VolatilityType="Normal", DayCounter="A365"
    )
    surface += terms(Calendar="TARGET", BusinessDayConvention="F", OptionTenors="1Y,3Y", SwapTenors="5Y")
    surface += terms(Extrapolation="Flat", ShortSwapIndexBase="EUR-CMS-30Y", SwapIndexBase="EUR-CMS-30Y")
    smile = terms(CurveId="FX", CurveDescription="", Dimension="ATM", Expiries="*", FXSpotID="FX/EUR/USD")
    entries = {
        "SwaptionVolatilities": el("SwaptionVolatility", "SwaptionVolatility/EUR/SW", key="EUR"),
        "SwapIndexCurves": el("SwapIndex", el("Discounting", "EUR-ESTER"), name="EUR-CMS-30Y"),
        "FxVolatilities": el("FxVolatility", "FXVolatility/EUR/USD/FX", pair="EURUSD"),
    }
    return {
        "portfolio": case.portfolio(*TRADES.values()),
        "simulation": _calibrated(files["simulation.xml"]),
        "market": files["market.txt"]
        + "".join(f"{case.TODAY} {name} {value}\n" for name, value in quotes.items()),
        "conventions": _with(files["conventions.xml"], Conventions="".join(_CONVENTIONS)),
        "curveconfig": _with(
            files["curveconfig.xml"],
            YieldCurves=curves,
            CurveConfiguration=terms(
                SwaptionVolatilities=el("SwaptionVolatility", surface),
                FXVolatilities=el("FXVolatility", smile),
            ),
        ),
        "todaysmarket": _with(
            files["todaysmarket.xml"].replace('"USD">Yield/USD/SOFR', '"USD">Yield/USD/IN-EUR'),
            IndexForwardingCurves="".join(
                el("Index", f"Yield/{c}", name=name) for name, c in _INDICES.items()
            ),
            TodaysMarket="".join(el(tag, each, id="default") for tag, each in entries.items()),
        ),
    }
