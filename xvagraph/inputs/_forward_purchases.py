"""Municipal forward purchase agreements."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from xvagraph.inputs._fields import (
    AnyCase,
    Date,
    DateOrTenor,
    DayCount,
    IndexName,
    OneOrMany,
    Rate,
    Share,
    Tenor,
)
from xvagraph.inputs._trades import Notionals, Trade

MOST_DELIVERABLES = 8


class ForwardPurchase(Trade):
    """At the start of each period, the provider delivers the eligible security that yields most, at a fixed `rate`.

    The provider has the `side` "pay". Each of `deliverables` names the index whose curve gives a security's
    yield. The yields are normal, with yearly `volatilities` and one `correlation` between any two. The curve of
    the index `funding` discounts, or else the currency's own. Securities come in units of 1,000.

    Exposure is that of a swap against `index` which has the same value today. `frequency` and the fixed rate's
    `day_count` default to those of that index's standard fixed leg.
    """

    side: Annotated[Literal["pay", "receive"], AnyCase]
    rate: Rate
    notional: Notionals
    start: Date
    end: DateOrTenor
    index: IndexName
    deliverables: Annotated[
        tuple[IndexName, ...], OneOrMany, Field(min_length=1, max_length=MOST_DELIVERABLES)
    ]
    volatilities: Annotated[tuple[Annotated[float, Field(ge=0, le=0.1)], ...], OneOrMany] = ()
    correlation: Share | None = None
    funding: IndexName | None = None
    frequency: Tenor | None = None
    day_count: DayCount | None = None

    @model_validator(mode="after")
    def _prices_its_choice(self) -> Self:
        count = len(self.deliverables)
        if len(set(self.deliverables)) < count:
            raise ValueError("`deliverables` names an index twice. Keep one.")
        if count > 1 and (len(self.volatilities) != count or self.correlation is None):
            raise ValueError(
                f"a choice of {count} deliverables needs {count} `volatilities` and a `correlation`."
            )
        return self

    def _pricer(self) -> str:
        return "forward_purchases"

    def _index_names(self) -> tuple[str | None, ...]:
        return self.index, self.funding, *self.deliverables
