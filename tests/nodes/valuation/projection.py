"""Amounts of resolved flows on a projection curve."""

import numpy as np

from xvagraph.nodes.valuation._flows import Kind


def amounts(flows, discount):
    """fixed + floating * G, with G projected by `discount` of days after today. Checks the flows' form."""
    live = flows.kind != Kind.KNOWN
    assert (flows.pay > 0).all()
    assert ((flows.fixing >= 0) & (flows.fixing <= flows.start) & (flows.start < flows.end))[live].all()
    assert (flows.fixing == flows.start)[flows.kind == Kind.OVERNIGHT].all()
    assert (flows.index >= 0).tolist() == live.tolist()
    assert not np.any([each[~live] for each in (flows.floating, flows.fixing, flows.start, flows.end)])
    growth = np.array(
        [discount(int(a)) / discount(int(b)) for a, b in zip(flows.start, flows.end, strict=True)]
    )
    growth = growth if flows.power is None else growth**flows.power
    return flows.fixed + flows.floating * np.where(flows.kind == Kind.DISCOUNTED, 1 / growth, growth)
