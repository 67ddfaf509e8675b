"""The laws of a simulation's optional mean-reverting factors."""

from xvagraph._errors import InputError, Problems
from xvagraph.inputs._curve_models import CurveFactor
from xvagraph.inputs._simulation import Simulation
from xvagraph.nodes.model._curve_law import CurveLaw
from xvagraph.pipelines._market import MarketNodes


def secondary_laws(market: MarketNodes, settings: Simulation, problems: Problems) -> dict[str, CurveLaw]:
    """By names such as "basis/EUR-EURIBOR-6M". They are no factors of the correlation, so others keep their shocks."""
    laws = []
    for name, basis in settings.basis.items():
        try:
            if (currency := market.index(name).currency) not in settings.rates:
                raise InputError(f'has "{name}", for which `rates` needs a model of {currency}.')
        except InputError as error:
            problems.append(f"The simulation's `basis` {error}")
            continue
        factor = CurveFactor(basis.sigma, basis.reversion, basis.correlation)
        laws.append(CurveLaw.of(f"basis/{name}", [factor], f"rates/{currency}"))
    return {each.owner: each for each in laws}
