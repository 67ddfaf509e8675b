"""FX options, equity options and equity forwards."""

import datetime as dt
from collections.abc import Callable

from xvagraph._errors import InputError
from xvagraph.files.ore._fields import Fields
from xvagraph.files.ore._legs import Conventions, Terms
from xvagraph.files.ore._values import Unsupported, date, flag, number, plain_name
from xvagraph.inputs._spot_trades import EquityForward, EquityOption, FXOption
from xvagraph.inputs._trades import Trade

POSITIONS = {"Long": "long", "L": "long", "Short": "short", "S": "short"}


def paid_premiums(data: Fields, today: dt.date) -> None:
    """Passes over the premiums that have been paid. One that is still due would be a flow of the trade."""
    premiums = [(data, "PremiumAmount", "PremiumCurrency", "PremiumPayDate")]
    if data.has("Premiums"):
        premiums += [
            (each, "Amount", "Currency", "PayDate") for each in data.part("Premiums").parts("Premium")
        ]
    for fields, amount, currency, day in premiums:
        fields.ignore([currency])
        paid = fields.get(day, date, dt.date.max)
        if fields.get(amount, number, 0) and paid > today:
            fields.refuse(f"a premium that is paid after today, in <{amount}>,")


def _option(data: Fields, conventions: Conventions) -> Terms:
    """`settlement` is among the terms."""
    fields = data.part("OptionData")
    fields.only("Style", str.lower, "european")
    paid_premiums(fields, conventions.today)
    # A European option pays at its expiry whatever these say, and is exercised whenever that pays.
    fields.get("PayOffAtExpiry", flag, None)
    fields.get("AutomaticExercise", flag, None)
    return {
        "position": fields.choice("LongShort", POSITIONS),
        "option": fields.choice("OptionType", {"Call": "call", "Put": "put"}),
        "expiry": fields.part("ExerciseDates").need("ExerciseDate", date),
        "settlement": fields.choice("Settlement", {"Cash": "cash", "Physical": "physical"}, "Cash"),
    }


def _fx_option(trade: Fields, conventions: Conventions) -> Terms:
    """A call and a put are both on the bought currency."""
    data = trade.part("FxOptionData")
    terms = _option(data, conventions)
    data.ignore(["FXIndex"])  # it fixes only a payment that is delayed
    if not (bought := data.need("BoughtAmount", number)):
        raise InputError("<BoughtAmount> is 0, which leaves no strike. Correct it.")
    return terms | {
        "underlying": data.need("BoughtCurrency", str.upper),
        "currency": data.need("SoldCurrency", str.upper),
        "notional": bought,
        "strike": data.need("SoldAmount", number) / bought,
    }


def major_currency(text: str) -> str:
    if text in ("GBp", "GBX", "ZAc", "ZAC", "ZAX", "ILa", "ILX", "ILs", "ILA"):
        raise Unsupported(f"the minor currency {text} is not supported.")
    return text.upper()


def _shares(data: Fields) -> Terms:
    holder = data.part("Underlying") if data.has("Underlying") else data
    if holder is not data:
        holder.only("Type", str, "Equity")
    currency = data.need("Currency", major_currency)
    data.only("StrikeCurrency", major_currency, currency)
    if data.has("StrikeData"):
        given = data.part("StrikeData")
        given = given.part("StrikePrice") if given.has("StrikePrice") else given
        given.only("Currency", major_currency, currency)
        strike = given.need("Value", number)
    else:
        strike = data.need("Strike", number)
    name, quantity = holder.need("Name", plain_name), data.need("Quantity", number)
    return {"underlying": name, "currency": currency, "strike": strike, "quantity": quantity}


def _equity_option(trade: Fields, conventions: Conventions) -> Terms:
    data = trade.part("EquityOptionData")
    terms = _option(data, conventions) | _shares(data)
    del terms["settlement"]  # shares that are delivered on the expiry date are worth the cash
    return terms


def _equity_forward(trade: Fields, conventions: Conventions) -> Terms:
    data = trade.part("EquityForwardData")
    return _shares(data) | {
        "position": data.choice("LongShort", POSITIONS),
        "end": data.need("Maturity", date),
    }


SPOT_PRODUCTS: dict[str, type[Trade]] = {
    "FxOption": FXOption,
    "EquityOption": EquityOption,
    "EquityForward": EquityForward,
}
SPOT_READERS: dict[type[Trade], Callable[[Fields, Conventions], Terms]] = {
    FXOption: _fx_option,
    EquityOption: _equity_option,
    EquityForward: _equity_forward,
}
