"""The interface of every model of a price: an equity, a commodity or an inflation index."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, TypeVar

import numpy as np

from xvagraph._arrays import Floats, Ints
from xvagraph._errors import NodeError, choices
from xvagraph._frozen import Frozen
from xvagraph.inputs._fields import Currency

M = TypeVar("M", bound=Frozen)


@dataclass(frozen=True)
class Motion:
    """The Brownian motions of one model on a block of paths, under its own currency's bank-account measure.

    `times` are years from 0, and `dates` the positions among them that the simulation reads. `increments`
    [step, path] are those of the leading motion, which carries the correlations. `components` has those of the
    model's further motions, which are independent of everything. `normals(name, count)` draws more standard
    normals [count, path] from the central generator, for jumps and the like.
    """

    times: Floats
    dates: Ints
    increments: Floats
    components: Mapping[str, Floats]
    normals: Callable[[str, int], Floats]


class AssetModel(Frozen):
    """The base of a model of a price in `currency`, by default the reporting currency.

    A model holds no curve and no spot: it simulates the price over today's forward, so a market move leaves
    its paths clean. Subclass it with your parameters as fields, and write `evolve`.
    """

    #: The names of the Brownian motions that it needs beside the leading one.
    components: ClassVar[tuple[str, ...]] = ()
    #: Whether `evolve` is exact over a step of any length. If not, it is given steps of at most a week.
    is_exact: ClassVar[bool] = False

    currency: Currency | None = None

    def evolve(self, motion: Motion) -> Mapping[str, Floats]:
        """Each state as [time, path], on all of `motion.times`.

        The state "level" is the price with its income reinvested, discounted along the path, over its value
        today: a martingale that starts at 1.
        """
        raise NotImplementedError(f"{type(self).__name__} needs an `evolve` method.")

    def call(
        self, strikes: Floats, start: float, expiry: float, states: Mapping[str, Floats], variance: float
    ) -> Floats:
        """E[(G level(expiry) / level(start) - strike)+] on each path. Only options need this method.

        `strikes`, the `states` at `start` and the result are [path]. Times are years from today. G is what the
        rates add: it is independent of the model and lognormal, with mean 1 and that `variance` of its log.
        """
        raise NotImplementedError(f"{type(self).__name__} needs a `call` method.")

    def _fitter(self) -> str | None:
        """The name of its calibration in the pipelines, if its parameters are still to be fitted."""
        return None


def prices_options(model: AssetModel) -> bool:
    return type(model).call is not AssetModel.call


def opening_states(model: AssetModel) -> dict[str, float]:
    """Today's states, from one step of one path on which nothing happens."""
    still = np.zeros((1, 1))
    components = dict.fromkeys(model.components, still)
    motion = Motion(np.array([0.0, 0.01]), np.arange(2), still, components, lambda _, n: np.zeros((n, 1)))
    return {name: float(each[0, 0]) for name, each in model.evolve(motion).items()}


def checked_calls(
    model: AssetModel,
    strikes: Floats,
    start: float,
    expiry: float,
    states: Mapping[str, Floats],
    variance: float,
) -> Floats:
    calls = model.call(strikes, start, expiry, states, variance)
    if np.shape(calls) != strikes.shape:
        raise NodeError(
            f"{type(model).__name__}.call gave the shape {np.shape(calls)}, not [path] = {strikes.shape}."
        )
    return calls


def calls_today(model: AssetModel, strikes: Floats, expiry: float, variance: float) -> Floats:
    states = {name: np.full(strikes.shape, each) for name, each in opening_states(model).items()}
    return checked_calls(model, strikes, 0.0, expiry, states, variance)


def from_zero(moves: Floats) -> Floats:
    """The running sum of moves [step, path], as [time, path]."""
    total = np.zeros((len(moves) + 1, moves.shape[1]))
    moves.cumsum(axis=0, out=total[1:])
    return total


def model_name(cls: type) -> str:
    """What a job file calls a model: its class in snake case."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])", "_", cls.__name__).lower()


def one_of(base: type[M], default: str | None = None) -> Callable[[Any], Any]:
    """A validator that makes a table into the subclass of `base` that its `model` names."""

    def chosen(value: Any) -> Any:
        if not isinstance(value, Mapping):
            return value
        # A stock model keeps its name, whatever classes a user has defined.
        classes = sorted(subclasses(base), key=lambda each: each.__module__.startswith("xvagraph."))
        fields, known = dict(value), {model_name(each): each for each in classes}
        name = str(fields.pop("model", default or "")).strip().lower().replace(" ", "_").replace("-", "_")
        if name not in known:
            problem = f'"{name}" is no model.' if name else "name its `model`."
            raise ValueError(f"{problem} {choices(name, known, 'Models')}")
        return known[name](**fields)

    return chosen


def subclasses(cls: type[M]) -> Iterator[type[M]]:
    for each in cls.__subclasses__():
        if not each.__name__.startswith("_"):
            yield each
        yield from subclasses(each)
