"""Wiring from a market's quotes to the nodes that read them."""

from collections.abc import Callable, Hashable, Iterable
from functools import wraps
from typing import Any, TypeVar, cast

import xarray as xr

from xvagraph._errors import InputError, choices
from xvagraph.graph._nodes import Lazy
from xvagraph.inputs._conventions import Index
from xvagraph.inputs._fixings import Fixings
from xvagraph.inputs._market import Market
from xvagraph.inputs._models import Calibration, HullWhite
from xvagraph.inputs._quotes import parse_quote
from xvagraph.inputs._spots import prices_in
from xvagraph.nodes.credit._survival import Survival, survival
from xvagraph.nodes.market._bootstrap import curve
from xvagraph.nodes.market._curve import Curve
from xvagraph.nodes.model._calibration import Fit, calibration, calibration_table, quotes_read, rates_model

Method = TypeVar("Method", bound=Callable[..., Any])

_MOST_OFFERS = 20


def _once(method: Method) -> Method:
    """Remember a method's answer, or its refusal, for each set of arguments."""

    @wraps(method)
    def remembered(self: "MarketNodes", *args: Hashable, **kwargs: Hashable) -> Any:
        key = (method.__name__, *args, *kwargs.items())
        if key not in self._answers:
            try:
                self._answers[key] = method(self, *args, **kwargs)
            except InputError as error:
                self._answers[key] = error
        answer = self._answers[key]
        if isinstance(answer, InputError):
            raise InputError(*answer.problems)
        return answer

    return cast(Method, remembered)


class MarketNodes:
    """The curves, spots and models of a market, each wired once, when it is first asked for.

    What the market lacks raises an `InputError` that is worded to follow a subject: `needs the curve ...`.
    """

    def __init__(self, market: Market) -> None:
        self.market = market
        self._file = market._file
        self._answers: dict[Hashable, Any] = {}
        self._under_way: list[str] = []
        self._offers = 0

    def discount(self, currency: str) -> Lazy[Curve]:
        return self._curve(self._discount_name(currency))

    @_once
    def projection(self, index_name: str) -> Lazy[Curve]:
        index = self.index(index_name)
        for name, spec in self.market._specs.items():
            if index.name in (spec.index or ()):
                return self._curve(name)
        raise InputError(
            f'needs the curve "{index.name}", which {self._file} does not define. {self._curves_defined()} '
            f"Add quotes such as curve/{index.name}/swap/10Y, or set another curve's `index` in `curves`."
        )

    @_once
    def index(self, name: str) -> Index:
        known = self.market._indices
        if name.upper() not in known:
            offer = self._offer(name, known, "Known")
            raise InputError(f'needs the index "{name}", which is not known. {offer}Add it to `indices`.')
        return known[name.upper()]

    @_once
    def fixings(self, name: str) -> Fixings | None:
        """An index's fixings up to the market date."""
        history = self.market.fixings.get(name.upper())
        if history is None or max(history.rates, default=self.market.date) <= self.market.date:
            return history
        return history.replace(
            rates={day: rate for day, rate in history.rates.items() if day <= self.market.date}
        )

    @_once
    def spot(self, currency: str, reporting: str) -> float:
        """Units of `reporting` for one of `currency`."""
        spots = self.market._spots
        prices = prices_in(reporting, spots)
        if currency not in prices:
            quoted = ", ".join(sorted(self.market._names.owners["fx"])) or "none"
            raise InputError(
                f"needs the price of {currency} in {reporting}, which {self._file} does not give. "
                f"Spots quoted: {quoted}. Add the quote fx/{currency}{reporting}."
            )
        return prices[currency][0]

    @_once
    def survival(self, name: str, currency: str) -> Lazy[Survival]:
        """A name's survival curve, with its CDS discounted in `currency`."""
        name, market = name.strip(), self.market
        quotes = market._quotes_of("credit", name)
        if not quotes:
            offer = self._offer(name, market._names.owners["credit"], "Names quoted")
            raise InputError(
                f'needs credit quotes for "{name}", which {self._file} does not have. '
                f"{offer}Add a quote such as credit/{name}/5Y."
            )
        if all(parse_quote(each).kind == "hazard" for each in quotes):
            return survival[name](quotes, market.date, None, None)
        if self.recovery(name) == 1:
            raise InputError(
                f'needs CDS spreads for "{name}", whose recovery of 1 leaves no loss for them to pay for. '
                "Lower the recovery, or quote hazard rates."
            )
        quotes |= market._quotes_of("recovery", name)
        return survival[name](quotes, market.date, self.discount(currency), market.credit.get(name))

    def recovery(self, name: str) -> float:
        for value in self.market._quotes_of("recovery", name.strip()).values():
            return value
        raise InputError(
            f'needs the recovery of "{name}", which {self._file} lacks. Add the quote recovery/{name}.'
        )

    @_once
    def rates_model(self, currency: str, model: HullWhite) -> HullWhite | Lazy[HullWhite]:
        """The model itself if it has a volatility, and otherwise its calibration's result."""
        if model.calibration is None:
            return model
        return rates_model[currency](self._fit(currency, model, model.calibration))

    @_once
    def calibration(self, currency: str, model: HullWhite) -> Lazy[xr.Dataset] | None:
        """The table of market and model prices, if the model is calibrated."""
        if model.calibration is None:
            return None
        return calibration_table[currency](self._fit(currency, model, model.calibration))

    def swaption_quotes(self, currency: str) -> dict[str, float]:
        if quotes := self.market._quotes_of("swaption", currency):
            return quotes
        raise InputError(
            f"needs {currency} swaption volatilities, which {self._file} does not have. "
            f"Add quotes such as swaption/{currency}/normal/5Y/10Y, or give the volatility outright."
        )

    @_once
    def _fit(self, currency: str, model: HullWhite, settings: Calibration) -> Lazy[Fit]:
        quotes = self.swaption_quotes(currency)
        index = self.index(settings.index or self._swaption_index(currency))
        if index.currency != currency:
            raise InputError(
                f'is calibrated to "{index.name}", which is not in {currency}. Change its `index`.'
            )
        today, curves = self.market.date, (self.discount(currency), self.projection(index.name))
        return calibration[currency](
            quotes_read(quotes, today, settings, index), today, model, index, *curves
        )

    def _swaption_index(self, currency: str) -> str:
        """The currency's one projected term index, or without any, its one overnight index."""
        specs = [spec for spec in self.market._specs.values() if spec.currency == currency]
        names = [spec.index[0] for spec in specs if spec.index]
        candidates = [name for name in names if not self.index(name).overnight] or names
        if len(candidates) != 1:
            raise InputError(
                f"needs to know which index the {currency} swaptions are on. Indices with a curve: "
                f"{', '.join(names) or 'none'}. Set the calibration's `index`."
            )
        return candidates[0]

    @_once
    def _discount_name(self, currency: str) -> str:
        if currency in self.market.discount:
            return self.market.discount[currency]
        specs = {name: spec for name, spec in self.market._specs.items() if spec.currency == currency}
        overnight = [k for k, v in specs.items() if any(self.index(each).overnight for each in v.index or ())]
        if len(candidates := overnight or list(specs)) == 1:
            return candidates[0]
        if candidates:
            raise InputError(
                f"needs a discount curve for {currency}, which could be any of {', '.join(candidates)}. "
                f'Choose one in the market\'s `discount` setting, as in {currency} = "{candidates[0]}".'
            )
        raise InputError(
            f"needs a discount curve for {currency}, which {self._file} does not define. "
            f"{self._curves_defined()} Add quotes such as curve/{currency}/zero/5Y, "
            "or name a curve in the market's `discount` setting."
        )

    @_once
    def _curve(self, name: str) -> Lazy[Curve]:
        market, spec = self.market, self.market._specs[name]
        quotes = market._quotes_of("curve", name)
        if all(parse_quote(each).kind != "swap" for each in quotes):
            return curve[name](quotes, market.date, spec.interpolation or "log_linear", None, None)
        if not spec.index:
            raise InputError(
                f'needs the curve "{name}", which has swap quotes but no index. '
                "Name the curve after an index, or set its `index` in `curves`."
            )
        if name in self._under_way:
            raise InputError(
                f"needs curves that discount each other's swaps: {', '.join(self._under_way)}. "
                "In `curves`, set the `discount` of one of them to its own name."
            )
        index = self.index(spec.index[0])
        discount_name = spec.discount or self._discount_name(index.currency)
        self._under_way.append(name)
        try:
            discount = None if discount_name == name else self._curve(discount_name)
        finally:
            self._under_way.pop()
        return curve[name](quotes, market.date, spec.interpolation or "log_linear", index, discount)

    def _curves_defined(self) -> str:
        return f"Curves defined: {', '.join(self.market._specs) or 'none'}."

    def _offer(self, word: str, known: Iterable[str], what: str) -> str:
        """A suggestion for the first few misses only, since each searches every name."""
        self._offers += 1
        return f"{choices(word, known, what)} " if self._offers <= _MOST_OFFERS else ""
