"""A netting set's discount curves, as products of powers of the market's, and the way back for gradients."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from xvagraph._arrays import Floats
from xvagraph.graph._nodes import node
from xvagraph.nodes._tensors import Exposures, Timeline, Values
from xvagraph.nodes.exposure._exposure import on_exposure_dates
from xvagraph.nodes.exposure._profiles import Profile
from xvagraph.nodes.market._curve import Curve
from xvagraph.nodes.risk._market_gradients import Gradient


@node(stage="market")
def blended_curve(curves: Mapping[str, Curve], powers: Mapping[str, float]) -> Curve:
    """P = prod_k P_k^power_k, exactly: it has the layers of all the curves, in the order of their names."""
    blend = None
    for name in sorted(powers, reverse=True):
        for layer in reversed([*layers(curves[name])]):
            blend = replace(layer, log_discounts=powers[name] * layer.log_discounts, base=blend)
    assert blend is not None, "a blend has a curve"
    return blend


def layers(curve: Curve | None) -> Iterator[Curve]:
    """In the order of the curve's parameters."""
    while curve is not None:
        yield curve
        curve = curve.base


@node(stage="risk")
def unblended_gradient(
    gradient: Gradient,
    curves: Mapping[str, Curve],
    blends: Mapping[str, Mapping[str, float]],
    choices: Mapping[str, Mapping[str, Floats]],
) -> Gradient:
    """The chain rule from the `blends` to their `curves`, and from the `choices` among those to the market's.

    A choice without slopes is a curve that reads no other.
    """
    found = Gradient(gradient.counts, dict(gradient.by))
    for name, powers in blends.items():
        if (values := found.by.pop(("curve", name), None)) is not None:
            for part in sorted(powers):
                own, values = np.split(values, [len(curves[part]._node_times)])
                found.add(("curve", part), powers[part] * own)
    for name, slopes in choices.items():
        if (values := found.by.pop(("curve", name), None)) is not None:
            for part, matrix in slopes.items():
                found.add(("curve", part), np.tensordot(matrix, values, (0, 0)))
    return found


@node(stage="exposure")
def rediscounted_exposure(exposure: Exposures, before: Floats, after: Floats) -> Exposures:
    """The same amounts on each path, with the discount factors `after` in place of those `before`."""
    shape = [-1 if dim == "time" else 1 for dim in exposure.dims]
    return exposure.copy(deep=False, data=exposure.values * (after / before).reshape(shape))


@node(stage="exposure")
def rediscounted_values(values: Values, before: Floats, after: Floats, timeline: Timeline) -> Values:
    """On the exposure dates of their `timeline`."""
    return timeline.tensor(on_exposure_dates(values, timeline) * (after / before)[:, None], timeline.exposure)


@node(stage="exposure")
def rediscounted_profile(profile: Profile, before: Floats, after: Floats) -> Profile:
    return profile.alike(profile.means * (after / before)[:, None])
