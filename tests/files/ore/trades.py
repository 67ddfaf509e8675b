"""A trade for each term that the reader takes over."""

from tests.files.ore.case import el, fixed, floating, forward, fra, many, rules, swap, terms


def amortising(kind, value, **more):
    block = el("AmortizationData", terms(Type=kind, Value=value, **more))
    return swap("", fixed(schedule=rules(Tenor="6M"), Amortizations=block), floating(Amortizations=block))


def dated(tag, *pairs):
    return "".join(el(tag, value, **({"startDate": since} if since else {})) for since, value in pairs)


def listed(*dates, **more):
    return el("Dates", terms(**more), many("Date", *dates))


def exchanged(notionals, initial, final, changes):
    flags = terms(
        NotionalInitialExchange=initial, NotionalFinalExchange=final, NotionalAmortizingExchange=changes
    )
    return "".join(el("Notional", each) for each in notionals) + el("Exchanges", flags)


def cross_currency(scales, *flags):
    euros, dollars = (exchanged([size * each for each in scales], *flags) for size in (10e6, 11.2e6))
    return swap(
        "",
        fixed(notionals=euros),
        floating("", "USD-SOFR", rules(Calendar="US"), notionals=dollars, Currency="USD"),
    )


def both(**changes):
    return swap("", fixed(schedule=rules(**changes)), floating(schedule=rules(**changes | {"Tenor": "6M"})))


_ODD = ("2026-08-01", "2027-01-31", "2027-12-25", "2029-04-01", "2030-06-30")
_TRADES = {
    "plain": swap(""),
    "seasoned": both(StartDate="2025-03-16", EndDate="2030-03-16"),
    "fixed today": both(StartDate="2026-07-02", EndDate="2030-07-02"),
    "forward stub": both(EndDate="2031-11-30"),
    "backward stub": both(EndDate="2031-11-30", Rule="Backward"),
    "first and last": both(EndDate="2031-11-28", FirstDate="2027-01-15", LastDate="2031-01-15"),
    "month ends": both(StartDate="2027-02-28", EndDate="2031-02-28", EndOfMonth="true"),
    "month ends, backward": both(
        StartDate="2026-10-30", EndDate="2031-04-30", EndOfMonth="Y", Rule="Backward"
    ),
    "unadjusted end": both(Convention="F", TermConvention="U"),
    "no payment roll": swap("", fixed(schedule=rules(Convention="U"), PaymentConvention=None)),
    "once": swap("", fixed(schedule=rules(Rule="Zero"))),
    "february ends": swap(
        "",
        fixed(
            schedule=rules(StartDate="2027-02-28", EndDate="2030-08-31", Convention="U"), DayCounter="30/360"
        ),
    ),
    "payment lag": swap("", fixed(PaymentLag=5), floating(PaymentLag="2D")),
    "day count": swap("", fixed(DayCounter="30E/360"), floating(DayCounter="ACT/ACT")),
    "fixing days": swap(
        "", None, floating(terms(FixingDays=5, IsInArrears="false") + many("Spread", 0.001, 0.002))
    ),
    "overnight": swap("", None, floating(many("Spread", 0.001), "EUR-ESTER", rules(), PaymentLag=1)),
    "basis": swap("", floating("", "EUR-ESTER", rules(Tenor="3M"), Payer="true")),
    "step rates": swap("", fixed(many("Rate", 0.01, 0.02, 0.03))),
    "dated rates": swap(
        "", fixed(el("Rates", dated("Rate", ("", 0.01), ("2028-09-14", 0.02), ("2029-09-15", 0.04))))
    ),
    "dated notionals": swap("", None, floating(notionals=dated("Notional", ("", 10e6), ("2028-01-01", 4e6)))),
    "fixed amortisation": amortising("FixedAmount", 3e6, StartDate="2027-09-01", Frequency="1Y"),
    "straight amortisation": amortising("RelativeToInitialNotional", 0.05, EndDate="2030-01-01"),
    "geometric amortisation": amortising("RelativeToPreviousNotional", 0.1, Frequency="6M"),
    "listed dates": swap(
        "",
        fixed(schedule=listed(*_ODD)),
        floating(schedule=listed(*_ODD, Calendar="TARGET", Convention="MF")),
    ),
    "listed, no roll": swap("", fixed(schedule=listed(*_ODD, Calendar="TARGET"))),
    "no exchange": cross_currency([1], "false", "false", "false"),
    "final exchange": cross_currency([1], "false", "true", "false"),
    "amortising exchange": cross_currency([1, 0.8, 0.5], "true", "true", "true"),
    "long FRA": fra(""),
    "short FRA": fra("", LongShort="Short", StartDate="2027-07-31", EndDate="2028-01-30"),
    "long FRA on business days": fra("", StartDate="2027-03-15", EndDate="2027-09-15"),
    "FX forward": forward(""),
}
TRADES = {name: text.replace('id=""', f'id="{name.replace(",", "")}"') for name, text in _TRADES.items()}
TRADES = {name.replace(",", ""): text for name, text in TRADES.items()}
