"""Wiring for the bootstrap of a lognormal volatility."""

from xvagraph.graph._nodes import Lazy
from xvagraph.models._lognormal import Lognormal
from xvagraph.nodes.model._asset_fit import AssetFit
from xvagraph.nodes.model._lognormal_fit import lognormal_calibration
from xvagraph.nodes.model._smiles import at_the_money, at_the_money_quotes
from xvagraph.pipelines._fitting import FitSite


def wire(model: Lognormal, site: FitSite) -> Lazy[AssetFit]:
    assert model.calibration is not None
    today, name = site.market.market.date, site.factor
    quotes = at_the_money_quotes(site.option_quotes(), today, model.calibration)
    quoted = at_the_money[name](site.smiles(quotes), today, model.calibration)
    return lognormal_calibration[name](quoted, name, model.currency, site.drivers(), site.correlation)
