"""Wiring for the paths of the assets, and of the FX models that are not lognormal."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import xarray as xr

from xvagraph.graph._nodes import Lazy
from xvagraph.inputs._curve_models import CurveModel
from xvagraph.inputs._simulation import Simulation
from xvagraph.models._lognormal import Lognormal
from xvagraph.nodes._tensors import Timeline
from xvagraph.nodes.model._steps import Steps
from xvagraph.nodes.scenarios._carried import carried, steps_without
from xvagraph.pipelines._models import Models
from xvagraph.pipelines._spots import correlated

Tensor = Lazy[xr.DataArray]


class States(NamedTuple):
    """`gaussian` are the scenarios before any deflator takes on the level of its FX model."""

    scenarios: Tensor
    assets: dict[str, Tensor]
    gaussian: Tensor


def carried_fx(settings: Simulation) -> tuple[str, ...]:
    """The currencies whose FX model is simulated like an asset's, and not in the exact Gaussian steps."""
    return tuple(name for name, model in settings.fx.items() if type(model) is not Lognormal)


def gaussian_fx(settings: Simulation, models: Models, sigma: float) -> dict[str, Any]:
    """The FX models, with a lognormal one of that `sigma` in place of each other."""
    return {**models.fx, **dict.fromkeys(carried_fx(settings), Lognormal(sigma=(sigma,)))}


def states(
    settings: Simulation,
    models: Models,
    label: str,
    timeline: Lazy[Timeline],
    steps: Lazy[Steps],
    of_rates: Callable[[Lazy[Steps]], Tensor],
    of_asset: Callable[[Lazy[Steps], str, Any], Tensor],
) -> States:
    """`steps` hold the plain Brownian motion of each FX model that is not lognormal."""
    levels = {name: of_asset(steps, f"fx/{name}", models.fx[name]) for name in carried_fx(settings)}
    if levels:
        steps = steps_without[label](steps, tuple(f"fx/{name}" for name in levels))
    assets: dict[str, Tensor] = {}
    for name, model in models.assets.items():
        if isinstance(model, CurveModel):  # it is built on the finished scenarios
            continue
        assets[name] = of_asset(steps, name, model)
        if (currency := settings._currency_of(name)) in levels:
            own: dict[str, tuple[str, ...]] = {f"{name}/deflator": (f"fx/{currency}/level",)}
            carriers = {currency: levels[currency]}
            assets[name] = carried[f"{name} {label}".strip()](assets[name], carriers, own, timeline)
    gaussian = of_rates(steps)
    scaled = {f"{name}/deflator": (f"fx/{name}/level",) for name in levels}
    return States(
        carried[label](gaussian, levels, scaled, timeline) if scaled else gaussian, assets, gaussian
    )


def unsupported_fx(settings: Simulation) -> Iterable[str]:
    """A quanto drift would have to follow the volatility of such an FX model along each path."""
    for currency in carried_fx(settings):
        local = [name for name in settings._assets if settings._currency_of(name) == currency]
        if other := correlated(settings, f"fx/{currency}", [f"rates/{currency}", *local]):
            yield (
                f"The {currency} FX model is {type(settings.fx[currency]).__name__}, which has no quanto drift, "
                f"but fx/{currency} is correlated with {other}. Set that correlation to 0, or use `Lognormal`."
            )
