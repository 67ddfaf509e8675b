"""Netting and collateral agreements."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from xvagraph._frozen import Frozen, FrozenMap, Map
from xvagraph.dates._tenors import tenor_length
from xvagraph.inputs._fields import Amount, AnyCase, Currency, Name, Share, SignedAmount, Tenor

#: The collateral group of trades that no CSA covers.
UNCOLLATERALISED = "none"

Threshold = Annotated[float, Field(ge=0, allow_inf_nan=True)]


def _margin_period(tenor: str) -> str:
    months, days = tenor_length(tenor)
    if months or days > 365:
        raise ValueError(f"give the margin period in calendar days or weeks, up to 365D, not as {tenor}.")
    return tenor


def _recovery_map(rows: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
    thresholds = [threshold for threshold, _ in rows]
    if thresholds[:1] != [0] or any(low >= high for low, high in pairwise(thresholds)):
        raise ValueError(f"the thresholds of a recovery map must start at 0 and rise, but are {thresholds}.")
    return rows


RecoveryMap = Annotated[tuple[tuple[Amount, Share], ...], AfterValidator(_recovery_map)]


class CSA(Frozen):
    """Terms for variation margin. Amounts are in `currency`, by default the reporting currency.

    `threshold` and `minimum_transfer` apply when the counterparty delivers; the `own_` terms apply when the
    bank does, and default to the same. `posted_by` makes the agreement one-way. `independent_amount` and
    today's `balance` are positive when the bank holds them; without a `balance`, today's call counts as met.
    `flows` says whether trade flows that fall due in the `margin_period` of risk are still paid.
    `transfers="folded"` adds the minimum transfer to the threshold instead of following each call.
    """

    threshold: Threshold = 0.0
    own_threshold: Threshold | None = None
    minimum_transfer: Amount = 0.0
    own_minimum_transfer: Amount | None = None
    rounding: Amount = 0.0
    independent_amount: SignedAmount = 0.0
    posted_by: Annotated[Literal["both", "counterparty", "bank"], AnyCase] = "both"
    balance: SignedAmount | None = None
    currency: Currency | None = None
    margin_period: Annotated[Tenor, AfterValidator(_margin_period)] = "2W"
    flows: Annotated[Literal["unpaid", "paid"], AnyCase] = "unpaid"
    transfers: Annotated[Literal["exact", "folded"], AnyCase] = "exact"
    enforceable: bool = True

    @property
    def _minimum_transfers(self) -> tuple[float, float]:
        """The counterparty's, and the bank's."""
        own = self.own_minimum_transfer
        return self.minimum_transfer, self.minimum_transfer if own is None else own

    @property
    def _margin_days(self) -> int:
        return tenor_length(self.margin_period)[1]


class NettingSet(Frozen):
    """Trades that close out together against one counterparty.

    `counterparty` is also the name of its credit quotes. `netting=False` says that close-out netting is not
    enforceable. `csa` covers the trades that name no collateral group, and `collateral_groups` the others.
    A recovery map lists (threshold, recovery) for slices of the exposure at default, in the reporting
    currency; it replaces the quoted recovery in the loss, though not in the survival curve.

    `split_asset_classes` closes out each asset class alone. `proxy_netting` lets proxies of one type, which is
    their method and asset class, offset each other: within a collateral group, or across the set.
    """

    id: Name
    counterparty: Name
    netting: bool = True
    csa: CSA | None = None
    collateral_groups: Map[Name, CSA] = Field(default_factory=FrozenMap)
    recovery_map: RecoveryMap | None = None
    own_recovery_map: RecoveryMap | None = None
    split_asset_classes: bool = False
    proxy_netting: Annotated[Literal["none", "type_and_group", "type"], AnyCase] = "none"

    @model_validator(mode="after")
    def _leaves_the_reserved_name(self) -> Self:
        if UNCOLLATERALISED in self.collateral_groups:
            raise ValueError(
                f'"{UNCOLLATERALISED}" marks trades without a CSA. Rename that collateral group.'
            )
        return self

    def _where(self) -> str:
        return f'{self.source}: netting set "{self.id}"' if self.source else f'netting set "{self.id}"'

    def _csa_of(self, group: str) -> CSA | None:
        return self.collateral_groups.get(group) if group else self.csa
