"""`<BondData>`, and the break clauses in `<TradeActions>`."""

import datetime as dt

from xvagraph.dates._calendars import calendar as holidays
from xvagraph.dates._tenors import date_of, day_number
from xvagraph.files.ore._fields import Fields
from xvagraph.files.ore._legs import Conventions, Terms, read_leg, rolled_dates
from xvagraph.files.ore._values import Unsupported, calendar, date, flag, number, roll
from xvagraph.inputs._trades import Leg

#: These name the issuer and the curves of ORE's own pricing, or bear only on a clean price.
_IDLE = (
    *("IssuerId", "SecurityId", "ReferenceCurveId", "IncomeCurveId", "VolatilityCurveId", "CreditGroup"),
    *("SettlementDays", "Calendar", "IssueDate", "PriceQuoteMethod", "PriceQuoteBaseValue"),
)


def read_bond(trade: Fields, conventions: Conventions) -> Terms:
    data = trade.part("BondData")
    is_risky, curve = data.get("CreditRisk", flag, True), data.get("CreditCurveId", str, "")
    if is_risky and curve:
        raise Unsupported(
            "a bond with a <CreditCurveId> is not supported, since its issuer's default is not modelled. With "
            "<CreditRisk>false</CreditRisk>, it is a claim on the netting set's counterparty."
        )
    data.ignore(_IDLE)
    legs = [read_leg(each, conventions, linear=True) for each in data.parts("LegData")]
    if len(legs) != 1 or legs[0].foreign or legs[0].exchange != "none":
        raise Unsupported("a bond is supported only with one <LegData>, without <Exchanges> or <FXReset>.")
    coupon, size = legs[0].terms, data.get("BondNotional", number, 1.0)
    terms = {name: coupon.pop(name) for name in ("start", "end", "currency")}
    return terms | {
        "notional": tuple(abs(size) * each for each in coupon.pop("notional")),
        "position": "short" if legs[0].pays != (size < 0) else "long",
        "coupon": Leg(**coupon),
    }


def read_breaks(actions: Fields) -> tuple[tuple[dt.date, ...], bool]:
    """The dates of the mutual breaks, the only actions that ORE ever exercises, and whether there are others."""
    days: set[int] = set()
    has_others = False
    for action in actions.parts("TradeAction"):
        if (action.get("Type", str, ""), action.get("Owner", str, "")) != ("Break", "Mutual"):
            action.ignore(["Schedule"])
            has_others = True
            continue
        schedule = action.part("Schedule")
        for rules in schedule.parts("Rules"):
            days.update(rolled_dates(rules))
        for listed in schedule.parts("Dates"):
            name, rule = (
                listed.get("Calendar", calendar, "NONE"),
                listed.get("Convention", roll, "modified_following"),
            )
            listed.ignore(["Tenor"])
            for each in listed.part("Dates").elements("Date"):
                days.add(int(holidays(name).adjust(day_number(date((each.text or "").strip())), rule)))
    return tuple(map(date_of, sorted(days))), has_others
