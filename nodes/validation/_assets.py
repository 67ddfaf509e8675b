"""Martingale tests of the simulated price of an asset, whatever its model."""

import numpy as np

from xvagraph.graph._nodes import node, reduction
from xvagraph.inputs._asset_models import AssetModel, calls_today, prices_options
from xvagraph.models._heston import HestonCIR
from xvagraph.nodes._batches import Batches, joined
from xvagraph.nodes._tensors import Factors, Timeline, factor
from xvagraph.nodes.validation._states import checked_dates, verdict_on
from xvagraph.nodes.validation._verdicts import Verdict


@reduction(joined, stage="validation")
def asset_moments(states: Factors, name: str, model: AssetModel, timeline: Timeline, batch: int) -> Batches:
    """[moment, date]: of the deflator, and if the model prices options, of a call on its level at the money."""
    dates = checked_dates(timeline)
    samples = [factor(states, f"{name}/deflator")[dates]]
    if prices_options(model):
        level = factor(states, f"{name}/level")[dates]
        strike = factor(states, f"{name}/discount")[dates] if isinstance(model, HestonCIR) else 1.0
        samples.append(samples[0] * (1 - strike / np.maximum(level, strike)))
    return Batches.of(np.array(samples), batch)


@node(stage="validation")
def asset_tests(moments: Batches, name: str, model: AssetModel, timeline: Timeline) -> list[Verdict]:
    """The "forward price" is the discounted asset, with its income, against its price today.

    The "volatility" is the simulated call against the model's own price of it. Both errors are relative.
    """
    verdicts = [verdict_on("forward price", name, moments.alike(moments.means[0] - 1), 1e-3)]
    if prices_options(model):
        times = timeline.times[checked_dates(timeline)].tolist()
        prices = np.array([calls_today(model, np.ones(1), time, 0.0) for time in times])
        errors = (moments.means[1] - prices) / np.maximum(prices, 1e-6)
        verdicts.append(verdict_on("volatility", name, moments.alike(errors), 0.01))
    return verdicts
