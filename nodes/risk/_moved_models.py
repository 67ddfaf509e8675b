"""Models after their fit: shifted, or moved towards another."""

from collections.abc import Mapping
from typing import Any, TypeAlias, TypeVar

import numpy as np

from xvagraph._arrays import Floats
from xvagraph._errors import InputError, Problems, choices
from xvagraph._frozen import Frozen
from xvagraph.graph._nodes import node
from xvagraph.inputs._asset_models import AssetModel
from xvagraph.inputs._models import HullWhite, RateModel
from xvagraph.models._lognormal import Lognormal

#: The nodes here give a model of the class that they are given, so they declare none.
Model: TypeAlias = RateModel | AssetModel
M = TypeVar("M", bound=Frozen)

#: Where one model has steps of `alpha` and the other of `sigma`, both are read as sigma on these steps.
_QUARTERS = np.arange(1, 241) / 4


def moved(value: Any, bp: float, percent: float) -> Any:
    return value * (1 + percent / 100) + bp / 1e4


def _volatility_name(model: Frozen) -> str:
    return "sigma" if getattr(model, "alpha", None) is None or not isinstance(model, HullWhite) else "alpha"


def _is_numeric(value: Any) -> bool:
    return type(value) is float or (isinstance(value, tuple) and bool(value) and all(map(_is_numeric, value)))


def parameters_of(model: Frozen, points: bool = False) -> dict[str, Any]:
    """A model's numbers and tables of numbers, by the names that shifts use. One that awaits its fit is None.

    The `points` at which a table is given are no parameters, unless they are asked for.
    """
    found = {
        "sigma" if name == _volatility_name(model) else name: value
        for name, value in model._content().items()
        if _is_numeric(value) and (points or name not in ("times", "levels"))
    }
    if getattr(model, "calibration", None) is None or "sigma" not in type(model).model_fields:
        return found
    awaited = (name for name in ("reversion", "rho", "hump") if getattr(model, name, 0.0) is None)
    return dict.fromkeys(("sigma", *awaited)) | found


def _with_parameters(model: M, values: Mapping[str, Floats]) -> M:
    changes = {name: tuple(each.tolist()) if each.ndim else float(each) for name, each in values.items()}
    return model.replace(**{_volatility_name(model) if k == "sigma" else k: v for k, v in changes.items()})


@node(stage="model")
def shifted_model(factor: str, model: Model, moves: Mapping[str, tuple[float, float]]) -> Any:
    """`moves` has the (bp, percent) of some parameters. Every step of one moves."""
    values = parameters_of(model)
    problems = Problems()
    with problems.gather(f'Shifting "model/{factor}"'):
        for name in moves.keys() - values.keys():
            raise InputError(f'the fitted model has no "{name}". {choices(name, values, "Parameters")}')
        model = _with_parameters(model, {k: moved(np.array(values[k]), *v) for k, v in moves.items()})
    problems.raise_any()
    return model


@node(stage="model")
def blended_model(start: Model, end: Model, share: float) -> Any:
    """The model whose parameters lie a `share` of the way from `start` to `end`, if there is a way between them."""
    if type(start) is not type(end):
        return start
    if not (isinstance(start, HullWhite | Lognormal) and isinstance(end, HullWhite | Lognormal)):
        old, new = ({k: np.array(v) for k, v in parameters_of(each, True).items()} for each in (start, end))
        alike = [k for k in old if k in new and old[k].shape == new[k].shape]
        return _with_parameters(start, {k: old[k] + share * (new[k] - old[k]) for k in alike})
    name = _volatility_name(start)
    is_alike = name == _volatility_name(end)
    if start == end or (is_alike and not share):
        return start
    times = np.union1d(start.times + end.times, [] if is_alike else _QUARTERS)
    middles = (np.append(0.0, times) + np.append(times, times.max(initial=0.0) + 0.25)) / 2
    first, last = (
        np.array(getattr(each, name))[np.searchsorted(each.times, middles)]
        if is_alike
        else each._sigma_at(middles)
        for each in (start, end)
    )
    terms: dict[str, Any] = {"times": tuple(times.tolist())}
    terms[name if is_alike else "sigma"] = tuple((first + share * (last - first)).tolist())
    if isinstance(start, HullWhite) and isinstance(end, HullWhite):
        terms["reversion"] = start.reversion + share * (end.reversion - start.reversion)
        return HullWhite(**terms)
    return start.replace(**terms)
