"""An estimate of the memory that the main pipeline needs."""

from xvagraph.graph._cache import BLOCK_BYTES
from xvagraph.inputs._book import Book
from xvagraph.nodes.valuation._fast import rows_at_once
from xvagraph.pipelines._simulated import SimulationNodes

_LIBRARIES = 160 * 2**20
#: A trade's objects, and about 60 flows with their prices.
_BYTES_A_TRADE = 6000
_BASIS_A_CURRENCY = 30


def expected_memory(book: Book, simulated: SimulationNodes, workers: int) -> int:
    """Peak bytes with `workers` tasks at once. Only the profiles grow with the number of paths."""
    settings, sets = simulated.settings, len(book.netting_sets)
    dates, currencies = len(simulated.days), len(settings.rates)
    margined = sum(each.csa is not None or bool(each.collateral_groups) for each in book.netting_sets)
    simulated_dates = 2 * dates if margined else dates
    block = min(simulated.paths.block_size, settings.paths)
    tensor = 8 * simulated_dates * block

    scenarios = 3 * currencies * tensor
    values = min(sets, rows_at_once(simulated_dates, block)) * tensor
    task = 4 * scenarios + 2 * values
    kept = min(BLOCK_BYTES, scenarios * settings.paths // block)
    gross = sum(
        len(group.trades)
        for each in book.netting_sets
        if not each.netting
        for group in book._groups[each.id].values()
    )
    coefficients = (
        8 * simulated_dates * _BASIS_A_CURRENCY * (currencies * (sets + margined) + currencies * gross)
    )
    # Batch means of two sides, once by block and once merged; and the order statistics of each block.
    profiles = (
        8
        * dates
        * (
            4 * (sets + 2 * margined) * settings.paths // settings._batch
            + 21 * sets * settings.paths // block
        )
    )
    return _LIBRARIES + _BYTES_A_TRADE * len(book.trades) + coefficients + profiles + kept + workers * task
