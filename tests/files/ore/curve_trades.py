"""The small ORE job with a commodity and an inflation index, and trades on them."""

import datetime as dt
import shutil

from tests.files.ore import case
from tests.files.ore.case import TODAY, el, many, rules, terms, trade

PRICES = {"2026-09-30": 72, "2027-06-30": 75, "2029-12-31": 71, "2032-12-31": 74}
RATES = {"1Y": 0.026, "2Y": 0.023, "5Y": 0.021, "10Y": 0.022}
MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")


def constant(value, **more):
    return terms(Calibrate="N", **more, ParamType="Constant", TimeGrid="", InitialValue=value)


SCHWARTZ = el(
    "CommoditySchwartz",
    terms(Currency="USD", CalibrationType="None"),
    el("Sigma", terms(Calibrate="N", InitialValue=0.35)),
    el("Kappa", terms(Calibrate="N", InitialValue=0.25)),
    el("Seasonality", constant(0)),
    el("CalibrationOptions", terms(Expiries="1Y", Strikes="ATMF")),
    terms(DriftFreeState="false"),
    name="Oil",
)
DODGSON_KAINTH = el(
    "DodgsonKainth",
    terms(Currency="EUR", CalibrationType="None"),
    el("Volatility", constant(0.009, VolatilityType="HullWhite")),
    el("Reversion", constant(0.2, ReversionType="HullWhite")),
    el("ParameterTransformation", terms(ShiftHorizon=0, Scaling=1)),
    index="EUHICPXT",
)


def _before(text, tag, *more):
    return text.replace(f"</{tag}>", "".join(more) + f"</{tag}>")


def files(**simulation):
    """The texts that `case.write` takes, by stem."""
    usual = {name.partition(".")[0]: text for name, text in case.files().items()}
    forwards = {f"COMMODITY_FWD/PRICE/OIL/USD/{date}": price for date, price in PRICES.items()}
    rates = {f"ZC_INFLATIONSWAP/RATE/EUHICPXT/{tenor}": rate for tenor, rate in RATES.items()}
    seasons = {
        f"SEASONALITY/RATE/MULT/EUHICPXT/{name}": 1 + k * (11 - k) / 5000 for k, name in enumerate(MONTHS)
    }
    oil = terms(CurveId="OIL", CurveDescription="", Currency="USD", SpotQuote="COMMODITY/PRICE/OIL/USD")
    oil += many("Quote", *forwards) + terms(DayCounter="A365", InterpolationMethod="Linear")
    index = terms(CurveId="HICP", CurveDescription="", NominalTermStructure="Yield/EUR/ESTR", Type="ZC")
    index += many("Quote", *rates) + terms(Conventions="HICP", Extrapolation="true", Calendar="TARGET")
    index += terms(DayCounter="30/360", Lag="3M", Frequency="Monthly", Tolerance=1e-12)
    index += el("Seasonality", terms(BaseDate="2026-01-01", Frequency="Monthly"), many("Factor", *seasons))
    convention = terms(
        Id="HICP", FixCalendar="TARGET", FixConvention="MF", DayCounter="30/360", Index="EUHICPXT"
    )
    convention += terms(Interpolated="false", ObservationLag="3M", AdjustInflationObservationDates="false")
    convention += terms(InflationCalendar="TARGET", InflationConvention="MF")
    quotes = forwards | rates | seasons | {"COMMODITY/PRICE/OIL/USD": 70}
    days = (dt.date(2026, 6, 30) - dt.timedelta(k) for k in range(1, 70))
    fixings = [f"{day} COMM-Oil {68 + day.day % 5}\n" for day in days if day.weekday() < 5]
    fixings += [
        f"{2024 + k // 12}-{k % 12 + 1:02}-01 EUHICPXT {124 + k / 4 + k % 3 / 10}\n" for k in range(27)
    ]
    models = terms(Commodities=el("Commodity", "Oil"), InflationIndices=el("InflationIndex", "EUHICPXT"))
    models += terms(CommodityModels=SCHWARTZ, InflationIndexModels=DODGSON_KAINTH)
    pairs = [("COM:Oil", "IR:USD", 0.3), ("COM:Oil", "FX:USDEUR", -0.4), ("INF:EUHICPXT", "IR:EUR", 0.5)]
    tenors = "1M,3M,6M,1Y,2Y,3Y,4Y,5Y,6Y"
    simulated = el("Commodities", terms(Simulate="true", Names=el("Name", "Oil"), Tenors=f"0D,{tenors}"))
    simulated += el("CpiIndices", el("Index", "EUHICPXT"))
    simulated += el("ZeroInflationIndexCurves", terms(Names=el("Name", "EUHICPXT"), Tenors=tenors[6:]))
    settings = _before(_before(case.simulation(**simulation), "CrossAssetModel", models), "Market", simulated)
    return {
        "curveconfig": _before(
            usual["curveconfig"],
            "CurveConfiguration",
            terms(CommodityCurves=el("CommodityCurve", oil), InflationCurves=el("InflationCurve", index)),
        ),
        "conventions": _before(usual["conventions"], "Conventions", el("InflationSwap", convention)),
        "todaysmarket": _before(
            usual["todaysmarket"],
            "TodaysMarket",
            el("CommodityCurves", el("CommodityCurve", "Commodity/USD/OIL", name="Oil"), id="default"),
            el(
                "ZeroInflationIndexCurves",
                el("ZeroInflationIndexCurve", "Inflation/EUHICPXT/HICP", name="EUHICPXT"),
                id="default",
            ),
        ),
        "market": usual["market"] + "".join(f"{TODAY} {name} {value}\n" for name, value in quotes.items()),
        "fixings": usual["fixings"] + "".join(fixings),
        "simulation": _before(
            settings,
            "InstantaneousCorrelations",
            *(el("Correlation", v, factor1=a, factor2=b) for a, b, v in pairs),
        ),
    }


def forward(name, **changes):
    usual = {"Position": "Long", "Maturity": "2030-03-15", "Name": "Oil", "Currency": "USD", "Strike": 70}
    return trade(name, "CommodityForward", terms(**usual | {"Quantity": 100_000} | changes))


def _leg(kind, data, schedule, **changes):
    usual = {
        "LegType": kind,
        "Payer": str("Fixed" in kind).lower(),
        "Currency": "USD",
        "PaymentConvention": "F",
    }
    return el("LegData", terms(**usual | changes), el("ScheduleData", schedule), el(f"{kind}LegData", data))


def oil_swap(name, schedule=None, payment=None, price=None, **changes):
    dates = {"StartDate": "2026-06-01", "EndDate": "2028-05-31", "Tenor": "1M", "Convention": "U"}
    schedule = rules(
        **dates | {"TermConvention": "U", "Rule": "Backward", "EndOfMonth": "true"} | (schedule or {})
    )
    usual = {"Name": "Oil", "PriceType": "Spot", "Quantities": el("Quantity", 5000), "IsAveraged": "true"}
    legs = (
        _leg("CommodityFixed", price or many("Price", 71), schedule, **payment or {}),
        _leg(
            "CommodityFloating",
            terms(**usual | {"PricingCalendar": "TARGET"} | changes),
            schedule,
            **payment or {},
        ),
    )
    return trade(name, "CommoditySwap", *legs).replace("CommoditySwapData", "SwapData")


def inflation_swap(name, start=TODAY, end="2031-06-30", fixed=None, payer="false", roll="MF", **changes):
    schedule = el("Dates", terms(Calendar="TARGET", Convention="U"), many("Date", start, end))
    shared = {"Currency": "EUR", "DayCounter": "30/360", "PaymentConvention": roll}
    exchange = terms(NotionalInitialExchange="false", NotionalFinalExchange="true")
    notional = el("Notional", 10_000_000)
    usual = {"Index": "EUHICPXT", "Rates": el("Rate", 0), "ObservationLag": "3M", "Interpolation": "Flat"}
    index = terms(**usual | {"SubtractInflationNotional": "true"} | changes)
    rate = terms(**{"Rates": el("Rate", 0.02), "Compounding": "Compounded"} | (fixed or {}))
    return case.swap(
        name,
        _leg("CPI", index, schedule, **shared, Payer=payer, Notionals=notional + el("Exchanges", exchange)),
        _leg("ZeroCouponFixed", rate, schedule, **shared, Payer=str(payer == "false"), Notionals=notional),
    )


TRADES = [
    forward("forward"),
    forward(
        "cash forward",
        Position="Short",
        Maturity="2027-03-14",
        PhysicallySettled="false",
        PaymentDate="2027-04-06",
    ),
    forward("spot forward", IsFuturePrice="false", Maturity="2026-08-15"),
    oil_swap("average"),
    oil_swap("lagged", payment={"PaymentLag": 5, "PaymentCalendar": "TARGET"}, Spreads=el("Spread", 1.5)),
    oil_swap("last", IsAveraged=None),
    oil_swap(
        "rolled",
        {
            "StartDate": "2026-05-16",
            "EndDate": "2028-09-16",
            "Tenor": "3M",
            "Convention": "MF",
            "TermConvention": "MF",
            "Rule": "Forward",
            "EndOfMonth": None,
        },
    ),
    oil_swap("unrolled payments", payment={"PaymentConvention": None}),
    inflation_swap("zero coupon"),
    inflation_swap("seasoned", "2024-10-12", "2029-10-12", payer="true"),
    inflation_swap("interpolated", "2025-02-10", "2030-02-10", Interpolation="Linear", ObservationLag="2M"),
    inflation_swap("next month", "2025-05-31", "2031-05-31", roll="F"),
    inflation_swap("based", "2020-09-15", "2029-09-15", BaseCPI=105.5),
    inflation_swap("with notionals", fixed={"SubtractNotional": "false"}, SubtractInflationNotional="false"),
]


def on_example_market(cases, folder, paths):
    """Writes a job on the market of ORE's `multi_currency` example, without calibrations. Returns its `ore.xml`."""
    inputs = shutil.copytree(
        cases / "multi_currency" / "inputs", folder / "inputs", copy_function=shutil.copyfile
    )
    inputs.chmod(0o755)
    settings = files(Grid="10,6M", Samples=paths)["simulation"].replace("Oil", "COMDTY_GOLD_USD")
    (inputs / "simulation.xml").write_text(
        settings.replace("EUR-ESTER", "EUR-EONIA").replace("USD-SOFR", "USD-FedFunds")
    )
    gold = {"Name": "COMDTY_GOLD_USD"}
    trades = case.portfolio(
        forward("forward", Maturity="2020-03-16", Strike=1200, Quantity=5000, **gold),
        oil_swap(
            "average", {"StartDate": "2016-03-01", "EndDate": "2019-12-31"}, price=many("Price", 1180), **gold
        ),
        inflation_swap("inflation", "2016-02-05", "2020-08-05", fixed={"Rates": el("Rate", 0.008)}),
    )
    (inputs / "portfolio.xml").write_text(trades.replace(">NS<", ">CPTY_A<").replace(">ACME<", ">CPTY_A<"))
    return inputs / "ore.xml"
