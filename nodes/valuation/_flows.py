"""The resolved form of linear trades: dated flows, free of conventions and of the market."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from xvagraph._arrays import Bools, Floats, Ints


class Kind:
    """How the growth factor G of a flow is set. These are no enum, which NumPy compares five times as slowly."""

    KNOWN = 0  # there is none: `floating` is 0
    TERM = 1  # G = 1 + accrual x the index's rate from `start` to `end`, set on `fixing`
    OVERNIGHT = 2  # G = the index compounded daily from `start` to `end`
    DISCOUNTED = 3  # G = 1 / (that of TERM), as a FRA settles


@dataclass(frozen=True)
class CashFlows:
    """Every flow that is paid after today, in order of trade. A flow's amount is `fixed + floating * G`.

    Amounts are in the flow's currency, positive towards the bank. Dates are days after today, so that
    `pay` > 0. Past fixings are folded into the amounts: a floating flow has 0 <= `fixing` <= `start` < `end`,
    and an overnight one has `fixing` = `start`. `trade`, `currency` and `index` are positions in `trades`,
    `currencies` and `indices`; a known flow has `index` -1 and its other three dates 0.

    The last columns are None unless some flow needs them, so that a plain book does not pay for them:

    - `power`: the amount has G ** `power` in place of G.
    - `convex`: the flow's price allows for its payment on another date than `end`, and for its power.
    - `until`: the earlier of `pay` and the trade's break, on which a later flow is settled at its value.
    - `fx_currency`: unless it is -1, the amount is times that currency's price in the flow's own, as fixed on
      the day `fx_fixing` for the value date `fx_value`.
    """

    trades: tuple[str, ...]
    currencies: tuple[str, ...]
    indices: tuple[str, ...]
    trade: Ints
    leg: Ints
    currency: Ints
    index: Ints
    kind: Ints
    pay: Ints
    fixing: Ints
    start: Ints
    end: Ints
    fixed: Floats
    floating: Floats
    power: Floats | None = None
    convex: Bools | None = None
    until: Ints | None = None
    fx_currency: Ints | None = None
    fx_fixing: Ints | None = None
    fx_value: Ints | None = None

    @property
    def due(self) -> Ints:
        """The day from which each flow no longer counts in its trade's value."""
        return self.pay if self.until is None else self.until

    def by_pair(self) -> Iterator[tuple[str, Ints]]:
        """The flows on a notional that is yet to reset, by pair: "EURUSD" is a constant EUR paid in USD."""
        if self.fx_currency is not None:
            pairs = self.fx_currency.astype(np.int64) * len(self.currencies) + self.currency
            for pair in np.unique(pairs[pairs >= 0]).tolist():
                constant, own = divmod(pair, len(self.currencies))
                yield self.currencies[constant] + self.currencies[own], np.flatnonzero(pairs == pair)

    def take(self, rows: Ints | Bools | slice) -> Self:
        """Some of the flows, with the same tables of names."""
        columns: dict[str, Any] = {k: v[rows] for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, **columns)
