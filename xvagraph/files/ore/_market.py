"""The part of ORE's market that a book and its models need."""

from collections.abc import Collection, Mapping

from xvagraph._errors import InputError
from xvagraph.files.ore._catalogue import curve_id
from xvagraph.files.ore._credit import read_credit
from xvagraph.files.ore._curves import Curves, Sources
from xvagraph.files.ore._equities import read_equity, read_equity_options
from xvagraph.files.ore._price_curves import read_commodity, read_inflation
from xvagraph.files.ore._simulation import Models
from xvagraph.files.ore._volatilities import read_fx_options, read_swaptions
from xvagraph.inputs._fixings import Fixings
from xvagraph.inputs._market import Market
from xvagraph.inputs._spots import prices_in


def read_market(
    sources: Sources,
    curves: Curves,
    configurations: Mapping[str, str],
    models: Models,
    currencies: Collection[str],
    indices: Collection[str],
    parties: Collection[str],
    fixings: Mapping[str, Fixings],
) -> Market | None:
    """The market under the configuration of the simulation, or None if a problem was noted.

    The calibrations in `models` are given their index and their discount curve.
    """
    problems = sources.problems
    before = len(problems)
    main, pricing, rates, fx = (
        configurations.get(purpose) or "default"
        for purpose in ("simulation", "pricing", "lgmcalibration", "fxcalibration")
    )
    discount, credit = {}, {}
    for currency in sorted(currencies):
        with problems.gather():
            discount[currency] = curves.require(_entry(sources, "DiscountingCurves", currency, main, pricing))
        with problems.gather():
            _take_spots(currency, models.currency, main, sources)
    for index in sorted(indices):
        with problems.gather():
            _entry(sources, "IndexForwardingCurves", index, main, pricing)
            curves.project(index, main)
    for party in sorted(parties):
        with problems.gather():
            if (spec := read_credit(party, main, sources, curves)) is not None:
                credit[party] = spec
    for currency, model in models.rates.items():
        with problems.gather():
            if "calibration" in model:
                index, curve = read_swaptions(currency, rates, sources, curves)
                model["calibration"].update(index=index, discount=curve)
    for currency, model in models.fx.items():
        with problems.gather():
            if "calibration" in model:
                read_fx_options(currency, models.currency, fx, sources)
    funding, equities = {}, configurations.get("eqcalibration") or "default"
    for name, model in models.equity.items():
        with problems.gather():
            funding[name] = read_equity(name, model["currency"], main, sources, curves)
            if "calibration" in model:
                read_equity_options(name, equities, sources)
    inflation = {}
    for name, model in models.commodity.items():
        with problems.gather():
            read_commodity(name, model["currency"], main, sources)
    for name in models.inflation:
        with problems.gather():
            inflation[name] = read_inflation(name, main, sources)
    curves.finish()
    if len(problems) == before:
        with problems.gather():
            return Market(
                date=sources.today,
                quotes=sources.values,
                aliases=sources.aliases,
                fixings=fixings,
                curves=curves.specs,
                credit=credit,
                discount=discount,
                funding=funding,
                inflation=inflation,
                indices=tuple(sources.indices.own[name] for name in sorted(sources.indices.own)),
                source=sources.quotes.source,
            )
    return None


def _entry(sources: Sources, section: str, key: str, main: str, pricing: str) -> str:
    spec, other = (sources.todays_market.entry(section, key, each) for each in (main, pricing))
    if other != spec:
        sources.warnings.append(
            f"Today's values use the simulation's curve for {key}, {curve_id(spec)}, "
            f"and not that of the market configuration for pricing, {curve_id(other)}."
        )
    return spec


def _take_spots(currency: str, reporting: str, configuration: str, sources: Sources) -> None:
    """The fewest spots that link two currencies, from those that today's market declares if it can be."""
    if currency == reporting:
        return
    pairs = (name.split("/") for name in sources.quotes.starting("FX/RATE/"))
    quoted = {
        f"fx/{each[2]}{each[3]}": "/".join(each)
        for each in pairs
        if len(each) == 4 and each[2] != each[3] and all(map(_is_code, each[2:]))
    }
    declared = sources.todays_market.table("FxSpots", configuration)
    for names in ([name for name in quoted if name[3:] in declared], quoted):
        if found := prices_in(reporting, dict.fromkeys(names, 1.0)).get(currency):
            for name in found[1]:
                sources.take_spot(quoted[name])
                if sources.spot_days(quoted[name]):
                    sources.warnings.append(
                        f"{quoted[name]} converts today's values as it is quoted. "
                        "ORE first discounts it from its settlement date."
                    )
            return
    raise InputError(
        f"{sources.quotes.source} has no spot that links {currency} to {reporting}. "
        f"Add FX/RATE/{reporting}/{currency}."
    )


def _is_code(text: str) -> bool:
    return len(text) == 3 and text.isascii() and text.isalpha() and text.isupper()
