"""Seeded synthetic books, with a market and a simulation to price them."""

import datetime as dt
import random

from xvagraph import (
    CSA,
    Book,
    CapFloor,
    FXForward,
    FXOption,
    Grid,
    HullWhite,
    Market,
    NettingSet,
    Simulation,
    Swap,
    Swaption,
)

TODAY = dt.date(2026, 6, 30)
HORIZON_WEEKS = 1600
#: The index that swaps float on, the overnight index that discounts them, a typical rate, units per euro.
CURRENCIES = {
    "EUR": ("EUR-EURIBOR-6M", "EUR-ESTR", 0.025, 1.0),
    "USD": ("USD-LIBOR-3M", "USD-SOFR", 0.038, 1.17),
    "GBP": ("GBP-LIBOR-6M", "GBP-SONIA", 0.041, 0.86),
}
_CURVE_YEARS = (1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 12, 15, 20, 25, 30, 35)
_CDS_YEARS = (1, 3, 5, 7, 10)


def book(
    trades: int, netting_sets: int, *, seed: int = 1, margined: bool = False, mixed: bool = False
) -> Book:
    """Swaps of 1 to 29 years in three currencies, started up to a year ago or ahead.

    With `margined`, every other set has a CSA. With `mixed`, a tenth of the trades are FX forwards and another
    tenth cross-currency swaps. Each set has a counterparty of its own.
    """
    rng = random.Random(seed)
    csa = CSA(threshold=1e6, minimum_transfer=1e5, margin_period="2W")
    sets = [
        NettingSet(id=f"NS{n}", counterparty=f"C{n}", csa=csa if margined and n % 2 else None)
        for n in range(netting_sets)
    ]
    makers = {4: _fx_forward, 9: _cross_currency_swap} if mixed else {}
    made = [
        makers.get(n % 10, _swap)(
            rng, id=f"T{n:06d}", netting_set=f"NS{n if n < len(sets) else rng.randrange(len(sets))}"
        )
        for n in range(trades)
    ]
    return Book(trades=tuple(made), netting_sets=tuple(sets), bank="BANK")


def with_options(linear: Book, *, caps: bool = False, seed: int = 1) -> Book:
    """The book with a tenth of its trades replaced by European options, and a hundredth by Bermudans.

    The Europeans are swaptions and FX options in equal shares. With `caps`, a third are instead caps and floors
    as long as the swaps. Two swaptions in three are physically settled.
    """
    rng, trades = random.Random(seed), list(linear.trades)
    europeans = (_swaption, _cap_floor, _fx_option) if caps else (_swaption, _fx_option)
    for n, trade in enumerate(trades):
        if n % 10 == 7 or n % 100 == 3:
            maker = _bermudan if n % 100 == 3 else europeans[n // 10 % len(europeans)]
            names = {
                "id": trade.id,
                "netting_set": trade.netting_set,
                "position": rng.choice(["long", "short"]),
            }
            trades[n] = maker(rng, **names)
    return linear.replace(trades=trades)


def market(netting_sets: int) -> Market:
    """Par swap rates for six curves, two spots, and CDS spreads for the bank and each counterparty."""
    quotes, fixings = {}, {}
    for currency, (index, overnight, rate, units) in CURRENCIES.items():
        for years in _CURVE_YEARS:
            par = rate + 0.006 * (years / (years + 4) - 0.7)
            quotes |= {f"curve/{index}/swap/{years}Y": par, f"curve/{overnight}/swap/{years}Y": par - 0.002}
        if currency != "EUR":
            quotes[f"fx/EUR{currency}"] = units
        fixings[index] = {TODAY - dt.timedelta(days): rate - 0.004 for days in range(1, 400)}
    for n, name in enumerate(["BANK", *(f"C{n}" for n in range(netting_sets))]):
        quotes[f"recovery/{name}"] = 0.4
        quotes |= {
            f"credit/{name}/{years}Y": 0.004 + 0.001 * (n % 17) + 0.0004 * years for years in _CDS_YEARS
        }
    return Market(date=TODAY, quotes=quotes, fixings=fixings)


def simulation(paths: int = 8192, dates: int = 80) -> Simulation:
    """Evenly spaced dates over a little more than 30 years."""
    return Simulation(
        currency="EUR",
        rates={currency: HullWhite(reversion=0.03, sigma=0.007) for currency in CURRENCIES},
        fx={"USD": 0.1, "GBP": 0.1},
        correlation=[("rates/*", "rates/*", 0.3)],
        grid=Grid(step=f"{-(-HORIZON_WEEKS // dates)}W", count=dates),
        paths=paths,
    )


def _life(rng: random.Random) -> dict[str, object]:
    return {"start": TODAY + dt.timedelta(rng.randint(-360, 360)), "end": f"{rng.randint(1, 29)}Y"}


def _swap(rng: random.Random, **names: str) -> Swap:
    index, _, rate, _ = CURRENCIES[rng.choice(list(CURRENCIES))]
    legs = [round(rate + rng.uniform(-0.005, 0.005), 5), index]
    rng.shuffle(legs)
    return Swap(**names, **_life(rng), pay=legs[0], receive=legs[1], notional=rng.randint(1, 50) * 1e6)


def _fx_forward(rng: random.Random, **names: str) -> FXForward:
    foreign, notional = rng.choice(["USD", "GBP"]), rng.randint(1, 50) * 1e6
    sides = [("EUR", notional), (foreign, round(notional * CURRENCIES[foreign][3] * rng.uniform(0.95, 1.1)))]
    rng.shuffle(sides)
    terms = {"pay_currency": sides[0][0], "pay_notional": sides[0][1]}
    terms |= {"receive_currency": sides[1][0], "receive_notional": sides[1][1]}
    return FXForward(**names, **terms, end=TODAY + dt.timedelta(7 * rng.randint(13, 260)))


def _cross_currency_swap(rng: random.Random, **names: str) -> Swap:
    foreign, notional = rng.choice(["USD", "GBP"]), rng.randint(1, 50) * 1e6
    _, _, rate, units = CURRENCIES[foreign]
    legs = [
        {"index": CURRENCIES["EUR"][0], "notional": notional},
        {"rate": rate, "currency": foreign, "notional": round(notional * units)},
    ]
    rng.shuffle(legs)
    return Swap(**names, **_life(rng), pay=legs[0], receive=legs[1])


def _swaption(rng: random.Random, **names: str) -> Swaption:
    """It expires within ten years, a week before its swap starts, which ends within thirty."""
    swap, expiry = _swap(rng, id="-", netting_set="-"), TODAY + dt.timedelta(rng.randint(30, 3600))
    terms = {name: getattr(swap, name) for name in ("pay", "receive", "notional")}
    terms |= {"start": expiry + dt.timedelta(7), "end": f"{rng.randint(2, 20)}Y"}
    return Swaption(**names, **terms, expiry=expiry, settlement=rng.choice(["physical", "physical", "cash"]))


def _bermudan(rng: random.Random, **names: str) -> Swaption:
    """It can be exercised each year until the last."""
    first = _swaption(rng, **names)
    years = range(int(first.end.removesuffix("Y")))
    return first.replace(expiry=[first.expiry[0] + dt.timedelta(round(365.25 * year)) for year in years])


def _cap_floor(rng: random.Random, **names: str) -> CapFloor:
    index, _, rate, _ = CURRENCIES[rng.choice(list(CURRENCIES))]
    strike = {rng.choice(["cap", "floor"]): round(rate + rng.uniform(-0.01, 0.01), 4)}
    return CapFloor(**names, **_life(rng), **strike, index=index, notional=rng.randint(1, 50) * 1e6)


def _fx_option(rng: random.Random, **names: str) -> FXOption:
    foreign = rng.choice(["USD", "GBP"])
    terms = {"underlying": "EUR", "currency": foreign, "notional": rng.randint(1, 50) * 1e6}
    terms |= {"option": rng.choice(["call", "put"]), "expiry": TODAY + dt.timedelta(7 * rng.randint(13, 520))}
    return FXOption(**names, **terms, strike=round(CURRENCIES[foreign][3] * rng.uniform(0.9, 1.2), 4))
