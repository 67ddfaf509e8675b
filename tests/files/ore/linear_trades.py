"""Resetting, averaging and in-arrears swaps and bonds, in ORE's format."""

import numpy as np

from tests.files.ore import case
from tests.files.ore.case import el, fixed, floating, many, rules, swap, terms, trade
from tests.files.ore.trades import exchanged

QUARTERLY = {"Tenor": "3M", "Calendar": "TARGET,US"}
SEASONED = {"StartDate": "2026-02-16", "EndDate": "2029-02-16"}


def reset(
    name,
    first=(),
    exchanges=("true", "true"),
    amount=10_000_000,
    index="FX-ECB-EUR-USD",
    dollars=None,
    **dates,
):
    schedule, flags = rules(**QUARTERLY | dates), (*exchanges, "false")
    link = el("FXReset", terms(ForeignCurrency="EUR", ForeignAmount=amount, FXIndex=index))
    own = {
        "schedule": schedule,
        "notionals": exchanged(first, *flags) + link,
        "Currency": "USD",
        "Payer": "false",
    }
    leg = (
        fixed(many("Rate", dollars), **own) if dollars else floating(many("Spread", 0.002), "USD-SOFR", **own)
    )
    return swap(name, fixed(schedule=schedule, notionals=exchanged([10_000_000], *flags)), leg)


def bond(name, leg, **more):
    names = terms(IssuerId="ACME", SecurityId="BOND", ReferenceCurveId="EUR-ESTER")
    return trade(
        name, "Bond", names, terms(SettlementDays=0, Calendar="TARGET", IssueDate="2026-01-05", **more), leg
    )


AVERAGED = terms(IsAveraged="true") + many("Spread", 0.001)
TRADES = {
    "reset": reset("reset"),
    "reset first": reset("reset first", [11_000_000]),
    "reset seasoned": reset("reset seasoned", [11_000_000], **SEASONED),
    "reset unexchanged": reset("reset unexchanged", exchanges=("false", "false")),
    "reset fixed": reset("reset fixed", dollars=0.04),
    "overnight average": swap("overnight average", None, floating(AVERAGED, "EUR-ESTER")),
    "seasoned average": swap("seasoned average", None, floating(AVERAGED, "EUR-ESTER", rules(**SEASONED))),
    "term average": swap(
        "term average", None, floating(AVERAGED + terms(HasSubPeriods="true"), schedule=rules())
    ),
    "in arrears": swap("in arrears", None, floating(terms(IsInArrears="true"))),
    "bond": bond("bond", fixed(Payer="false", notionals=el("Notional", 1)), BondNotional=5_000_000),
    "amortising floater": bond(
        "amortising floater", floating(Payer="true", notionals=el("Notional", 4e6) * 2 + el("Notional", 1e6))
    ),
}


def fixings():
    lines = [
        case.files()["fixings.txt"],
        "2026-05-18 FX-ECB-EUR-USD 1.17\n",
        "2026-05-14 FX-ECB-EUR-USD 1.16\n",
    ]
    for number, day in enumerate(np.arange("2026-02-02", case.TODAY, dtype="datetime64[D]")):
        if np.is_busday(day):
            lines += [f"{day} {index} {0.02 + number / 1e5:.5f}\n" for index in ("EUR-ESTER", "USD-SOFR")]
    return "".join(lines)
