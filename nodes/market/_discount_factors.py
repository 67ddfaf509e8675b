"""Today's value of a currency on each simulated date."""

from xvagraph._arrays import Floats
from xvagraph.graph._nodes import node
from xvagraph.nodes._tensors import Timeline
from xvagraph.nodes.market._curve import Curve


@node(stage="market")
def discount_factors(curve: Curve, spot: float, timeline: Timeline) -> Floats:
    """S(0) P(0, t): today's value, in the reporting currency, of one unit of the currency paid on each date."""
    return spot * curve.discount(timeline.times)
