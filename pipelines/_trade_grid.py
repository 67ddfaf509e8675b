"""An exposure grid that follows a book's own dates."""

from xvagraph.graph._nodes import Lazy
from xvagraph.inputs._book import Book
from xvagraph.inputs._grid import Grid
from xvagraph.inputs._market import Market
from xvagraph.nodes.scenarios import _trade_grid
from xvagraph.pipelines._market import MarketNodes
from xvagraph.pipelines._needs import flows_of, group_label


def trade_grid(book: Book, market: Market, *, max_step: str = "3M", min_spacing: str = "1W") -> Lazy[Grid]:
    """The book's payment and accrual dates, thinned to `min_spacing` and filled in to `max_step`.

    Compute it and give it to a `Simulation`, so that the scenarios follow the book only when you choose.
    """
    nodes = MarketNodes(market)
    flows = [
        flows_of(group_label(name, group_name), group._linear, nodes)
        for name, groups in book._groups.items()
        for group_name, group in groups.items()
    ]
    return _trade_grid.trade_grid(flows, market.date, max_step=max_step, min_spacing=min_spacing)
