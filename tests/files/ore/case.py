"""A small job in ORE's format, with invented quotes. ORE 1.8.17 prices its trades."""

TODAY = "2026-06-30"


def el(tag, *children, **attributes):
    head = tag + "".join(f' {name}="{value}"' for name, value in attributes.items())
    return f"<{head}>{''.join(map(str, children))}</{tag}>\n"


def terms(**values):
    return "".join(el(tag, value) for tag, value in values.items() if value is not None)


def many(tag, *values):
    return el(f"{tag}s", *(el(tag, value) for value in values))


def parameters(**values):
    return "".join(el("Parameter", value, name=name) for name, value in values.items() if value is not None)


def rules(**changes):
    usual = {"StartDate": "2026-09-14", "EndDate": "2031-09-14", "Tenor": "1Y", "Calendar": "TARGET"}
    return el("Rules", terms(**usual | {"Convention": "MF"} | changes))


def leg(kind, data, schedule, notionals=None, **changes):
    usual = {"LegType": kind, "Payer": str(kind == "Fixed").lower(), "Currency": "EUR", "DayCounter": "A360"}
    return el(
        "LegData",
        terms(**usual | {"PaymentConvention": "MF"} | changes),
        el("Notionals", notionals or el("Notional", 10_000_000)),
        el("ScheduleData", schedule),
        el(f"{kind}LegData", data),
    )


def fixed(rates=None, schedule=None, **changes):
    return leg("Fixed", rates or many("Rate", 0.025), schedule or rules(), **changes)


def floating(data="", index="EUR-EURIBOR-6M", schedule=None, **changes):
    return leg("Floating", el("Index", index) + data, schedule or rules(Tenor="6M"), **changes)


def trade(name, kind, *data, netting_set="NS", counterparty="ACME", envelope=""):
    parties = el("Envelope", terms(CounterParty=counterparty, NettingSetId=netting_set), envelope)
    return el("Trade", el("TradeType", kind), parties, el(f"{kind}Data", *data), id=name)


def swap(name, first=None, second=None, *more, **envelope):
    return trade(name, "Swap", first or fixed(), second or floating(), *more, **envelope)


def fra(name, **changes):
    dates = {"StartDate": "2027-03-14", "EndDate": "2027-09-14", "Currency": "EUR", "Index": "EUR-EURIBOR-6M"}
    amounts = {"LongShort": "Long", "Strike": 0.02, "Notional": 10_000_000}
    return trade(name, "ForwardRateAgreement", terms(**dates | amounts | changes))


def forward(name, **changes):
    sides = {
        "BoughtCurrency": "EUR",
        "BoughtAmount": 10_000_000,
        "SoldCurrency": "USD",
        "SoldAmount": 11_500_000,
    }
    return trade(name, "FxForward", terms(ValueDate="2028-06-30", **sides | changes))


def portfolio(*trades):
    return el("Portfolio", *trades)


def netting(active="false", name="NS", held=0, every="1D", **changes):
    amounts = dict.fromkeys(
        ("ThresholdPay", "ThresholdReceive", "MinimumTransferAmountPay", "MinimumTransferAmountReceive"), 0
    )
    usual = {"Bilateral": "Bilateral", "CSACurrency": "EUR", "Index": "EUR-ESTER", "MarginPeriodOfRisk": "2W"}
    details = el(
        "CSADetails",
        terms(
            **usual | amounts | changes,
            CollateralCompoundingSpreadReceive=0,
            CollateralCompoundingSpreadPay=0,
        ),
        el("IndependentAmount", terms(IndependentAmountHeld=held, IndependentAmountType="FIXED")),
        el("MarginingFrequency", terms(CallFrequency=every, PostFrequency=every)),
        el("EligibleCollaterals", el("Currencies", el("Currency", "EUR"))),
    )
    return el(
        "NettingSetDefinitions", el("NettingSet", terms(NettingSetId=name, ActiveCSAFlag=active), details)
    )


def main(setup=None, **xva):
    files = {
        "asofDate": TODAY,
        "inputPath": "Input",
        "outputPath": "Output",
        "logFile": "log.txt",
        "marketDataFile": "market.txt",
        "fixingDataFile": "fixings.txt",
        "implyTodaysFixings": "N",
        "curveConfigFile": "curveconfig.xml",
        "conventionsFile": "conventions.xml",
        "marketConfigFile": "todaysmarket.xml",
        "pricingEnginesFile": "pricingengine.xml",
        "portfolioFile": "portfolio.xml",
    }
    on = {"active": "Y", "baseCurrency": "EUR"}
    wanted = {"csaFile": "netting.xml", "cva": "Y", "dvaName": "BANK", "quantile": 0.9}
    analytics = {
        "npv": parameters(**on, outputFileName="npv.csv"),
        "simulation": parameters(
            **on, simulationConfigFile="simulation.xml", pricingEnginesFile="pricingengine.xml"
        ),
        "xva": parameters(**on | wanted | {"calculationType": "Symmetric"} | xva),
    }
    return el(
        "ORE",
        el("Setup", parameters(**files | (setup or {}))),
        el("Markets", parameters(pricing="default", simulation="default")),
        el("Analytics", *(el("Analytic", each, type=kind) for kind, each in analytics.items())),
    )


def simulation(**changes):
    def constant(value, **kind):
        return terms(Calibrate="N", **kind, ParamType="Constant", TimeGrid="", InitialValue=value)

    usual = {
        "Grid": "24,3M",
        "Calendar": "TARGET",
        "Sequence": "SobolBrownianBridge",
        "Seed": 7,
        "Samples": 64,
    }
    currencies = el("Currencies", el("Currency", "EUR"), el("Currency", "USD"))
    rates = el(
        "LGM",
        el("CalibrationType", "None"),
        el("Volatility", constant(0.008, VolatilityType="Hagan")),
        el("Reversion", constant(0.02, ReversionType="HullWhite")),
        el("ParameterTransformation", terms(ShiftHorizon=0, Scaling=1)),
        ccy="default",
    )
    fx = terms(DomesticCcy="EUR", CalibrationType="None", Sigma=constant(0.09))
    model = terms(
        DomesticCcy="EUR",
        BootstrapTolerance=0.0001,
        InterestRateModels=rates,
        ForeignExchangeModels=el("CrossCcyLGM", fx, foreignCcy="USD"),
        InstantaneousCorrelations=el("Correlation", 0.2, factor1="IR:USD", factor2="FX:USDEUR"),
    )
    curves = terms(Tenors="3M,6M,1Y,2Y,3Y,5Y,7Y,10Y", Interpolation="LogLinear", Extrapolation="Y")
    market = terms(
        BaseCurrency="EUR",
        YieldCurves=el("Configuration", curves),
        Indices="".join(el("Index", name) for name in _INDICES),
        AggregationScenarioDataCurrencies=el("Currency", "EUR") + el("Currency", "USD"),
        AggregationScenarioDataIndices=el("Index", "EUR-ESTER"),
    )
    return el(
        "Simulation",
        el("Parameters", terms(**usual | changes)),
        el("CrossAssetModel", currencies, model),
        el("Market", currencies, market),
    )


_INDICES = {"EUR-ESTER": "EUR/ESTR", "EUR-EURIBOR-6M": "EUR/E6M", "USD-SOFR": "USD/SOFR"}
#: Curve: (type, convention, quotes) of each segment.
_CURVES = {
    "EUR/ESTR": [("OIS", "OIS", {"IR_SWAP/RATE/EUR/2D/1D/1Y": 0.019, "IR_SWAP/RATE/EUR/2D/1D/10Y": 0.024})],
    "EUR/E6M": [
        ("Deposit", "DEPOSIT", {"MM/RATE/EUR/2D/6M": 0.021}),
        ("FRA", "FRA", {"FRA/RATE/EUR/6M/6M": 0.022}),
        ("Swap", "SWAP", {"IR_SWAP/RATE/EUR/2D/6M/3Y": 0.024, "IR_SWAP/RATE/EUR/2D/6M/10Y": 0.027}),
    ],
    "USD/SOFR": [
        ("Zero", "ZERO", {"ZERO/RATE/USD/SOFR/A360/1Y": 0.036, "ZERO/RATE/USD/SOFR/A360/10Y": 0.039})
    ],
}
_CREDIT = {
    "ACME": ("HazardRate", {"HAZARD_RATE/RATE/ACME/SR/EUR/5Y": 0.02}),
    "BANK": (
        "SpreadCDS",
        {"CDS/CREDIT_SPREAD/BANK/SR/EUR/2Y": 0.004, "CDS/CREDIT_SPREAD/BANK/SR/EUR/7Y": 0.009},
    ),
}


def _curve_configuration():
    curves = [
        el(
            "YieldCurve",
            terms(CurveId=name[4:], CurveDescription="", Currency=name[:3]),
            el("DiscountCurve", "ESTR" if name[:3] == "EUR" else ""),
            el(
                "Segments",
                *(
                    el(
                        "Direct" if kind == "Zero" else "Simple",
                        el("Type", kind),
                        many("Quote", *quotes),
                        el("Conventions", convention),
                    )
                    for kind, convention, quotes in segments
                ),
            ),
        )
        for name, segments in _CURVES.items()
    ]
    credit = [
        el(
            "DefaultCurve",
            terms(
                CurveId=name, CurveDescription="", Currency="EUR", Type=kind, DiscountCurve="Yield/EUR/ESTR"
            ),
            terms(DayCounter="A365", RecoveryRate=f"RECOVERY_RATE/RATE/{name}/SR/EUR", Conventions="CDS"),
            many("Quote", *quotes),
        )
        for name, (kind, quotes) in _CREDIT.items()
    ]
    return el("CurveConfiguration", el("YieldCurves", *curves), el("DefaultCurves", *credit))


def _conventions():
    fixed_leg = terms(
        FixedCalendar="TARGET", FixedFrequency="Annual", FixedConvention="MF", FixedDayCounter="30/360"
    )
    cds = terms(SettlementDays=1, Calendar="WeekendsOnly", Frequency="Quarterly", PaymentConvention="F")
    cds += terms(Rule="CDS2015", DayCounter="A360", SettlesAccrual="true", PaysAtDefaultTime="true")
    zero = terms(
        TenorBased="true", DayCounter="A360", Compounding="Compounded", CompoundingFrequency="Annual"
    )
    zero += terms(TenorCalendar="US", SpotLag=2, SpotCalendar="US", RollConvention="F", EOM="false")
    return el(
        "Conventions",
        el("OIS", terms(Id="OIS", SpotLag=2, Index="EUR-ESTER", FixedDayCounter="A360", PaymentLag=1)),
        el("Deposit", terms(Id="DEPOSIT", IndexBased="true", Index="EUR-EURIBOR")),
        el("FRA", terms(Id="FRA", Index="EUR-EURIBOR-6M")),
        el("Swap", el("Id", "SWAP"), fixed_leg, el("Index", "EUR-EURIBOR-6M")),
        el("Zero", el("Id", "ZERO"), zero),
        el("FX", terms(Id="FX", SpotDays=0, SourceCurrency="EUR", TargetCurrency="USD", PointsFactor=10000)),
        el("CDS", el("Id", "CDS"), cds),
    )


def _todays_market():
    sections = {
        "DiscountingCurves": [
            el("DiscountingCurve", f"Yield/{c}", currency=c[:3]) for c in ("EUR/ESTR", "USD/SOFR")
        ],
        "IndexForwardingCurves": [el("Index", f"Yield/{c}", name=name) for name, c in _INDICES.items()],
        "FxSpots": [el("FxSpot", "FX/EUR/USD", pair="EURUSD")],
        "DefaultCurves": [el("DefaultCurve", f"Default/EUR/{name}", name=name) for name in _CREDIT],
    }
    return el("TodaysMarket", *(el(tag, *entries, id="default") for tag, entries in sections.items()))


def _quotes():
    quotes = {"FX/RATE/EUR/USD": 1.12, "EQUITY/PRICE/UNUSED/EUR": 100}
    quotes |= {f"RECOVERY_RATE/RATE/{name}/SR/EUR": 0.4 for name in _CREDIT}
    for *_, each in (*(segment for curve in _CURVES.values() for segment in curve), *_CREDIT.values()):
        quotes |= each
    return "".join(f"{TODAY} {name} {value}\n" for name, value in quotes.items())


def files():
    return {
        "ore.xml": main(),
        "portfolio.xml": portfolio(swap("swap"), fra("fra"), forward("forward")),
        "netting.xml": netting(),
        "simulation.xml": simulation(),
        "curveconfig.xml": _curve_configuration(),
        "conventions.xml": _conventions(),
        "todaysmarket.xml": _todays_market(),
        "market.txt": _quotes(),
        "fixings.txt": f"2026-03-12 EUR-EURIBOR-6M 0.0215\n{TODAY} EUR-EURIBOR-6M 0.021\n",
    }


def write(folder, **changes):
    """Writes the job, with the texts in `changes` for the files of those stems. Returns its `ore.xml`."""
    inputs = folder / "Input"
    inputs.mkdir(parents=True, exist_ok=True)
    for name, text in files().items():
        text = changes.get(name.partition(".")[0], text)
        (inputs / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return inputs / "ore.xml"
