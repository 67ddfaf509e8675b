"""The proxies that a user supplies for ORE trades that cannot be priced."""

from collections.abc import Iterable

from xvagraph._errors import Problems
from xvagraph.inputs._proxies import Proxy
from xvagraph.inputs._trades import Trade

UNUSED = "is not used, since the portfolio has no unsupported trade with that id."


def unused(proxy: Trade) -> str:
    return f"{proxy._where()} {UNUSED}"


class StandIns:
    def __init__(self, trades: Iterable[Trade], problems: Problems) -> None:
        self._problems, self._waiting = problems, dict[str, Proxy]()
        for trade in trades:
            if not isinstance(trade, Proxy):
                problems.append(f"{trade._where()} is no proxy. Make it a notional_proxy or an npv_proxy.")
            elif self._waiting.setdefault(trade.id, trade) is not trade:
                problems.append(f"{trade._where()} is a second proxy for that trade. Keep one.")

    def take(self, trade: str, netting_set: str) -> Proxy | None:
        proxy = self._waiting.pop(trade, None)
        if proxy is not None and proxy.netting_set != netting_set:
            self._problems.append(
                f'{proxy._where()} is in the netting set "{proxy.netting_set}", but the trade that it stands for '
                f'is in "{netting_set}". Correct its `netting_set`.'
            )
        return proxy

    def warnings(self) -> list[str]:
        return [*map(unused, self._waiting.values())]
