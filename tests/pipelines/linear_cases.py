"""Trades with each special term, on the flat two-currency market, and what their tests share."""

import numpy as np

from tests.market_cases import YEARLY
from tests.pipelines.simulated_cases import MARKET, computed, day, standard_scores
from xvagraph import CSA, Index, Leg, Swap

NOTIONAL = 1e6
#: Without holidays, so that a closed form knows every date.
DAILY = Index(name="EUR-DAILY", currency="EUR", day_count="ACT/365F", calendar="NONE")
QUARTERLY = YEARLY.replace(name="EUR-QUARTERLY", tenor="91D")
DOLLARS = QUARTERLY.replace(name="USD-QUARTERLY", currency="USD")
LINEAR_MARKET = MARKET.replace(
    indices=[YEARLY, DAILY, QUARTERLY, DOLLARS],
    curves={
        "EUR-YEARLY": {"index": [YEARLY.name, DAILY.name, QUARTERLY.name]},
        "USD-SOFR": {"index": ["USD-SOFR", DOLLARS.name]},
    },
    quotes={**MARKET.quotes, "prepayment/POOL/2Y": 0.1, "prepayment/POOL/5Y": 0.3},
)
MARGINED = CSA(threshold=1e3, margin_period="30D", flows="unpaid")


def receiver(leg, id="swap", *, start=0, end=1825, rate=0.0, **more):
    dates = {"start": day(start), "end": day(end)}
    return Swap(id=id, netting_set="S", pay=rate, receive=leg, notional=NOTIONAL, **dates, **more)


def resetting(id="reset", *, start=30, periods=16, length=91, euros_reset=True, fixed=False, **more):
    """Receives the leg that resets."""
    plain = {"frequency": f"{length}D", "calendar": "NONE", "day_count": "ACT/365F"}
    euros = Leg(currency="EUR", **plain, **({"rate": 0.03} if fixed else {"index": QUARTERLY.name}))
    dollars = Leg(index=DOLLARS.name, **plain)
    own, constant = (euros, dollars) if euros_reset else (dollars, euros)
    return Swap(
        id=id,
        netting_set="S",
        pay=constant,
        receive=own.replace(resetting=True, fx_calendar="NONE", fx_fixing_days=more.pop("lag", 0)),
        notional=NOTIONAL,
        start=day(start),
        end=day(start + periods * length),
        **more,
    )


def drift_scores(run, target=None):
    """On each date after today, the gap in standard errors between the mean value and today's later flows.

    Those are the `target` run's, if there is one. The paths must be independent.
    """
    values, (present,) = computed(run.netted_value("S"), (target or run)._sets["S"].present_values)
    alive = values.std("path").values > 1e-6
    assert alive.any()
    return np.abs(standard_scores(values.transpose("path", "time").values[:, alive], present.forward[alive]))


def assert_deltas_equal_bumps(run_on, quotes):
    """The adjoint against central differences on the same paths."""
    deltas = computed(run_on(LINEAR_MARKET).deltas).to_dataframe().reset_index()
    for quote in quotes:
        step = {"percent": 1e-4} if quote.startswith("fx") else {"bp": 1e-3}
        moved = ({unit: sign * size for unit, size in step.items()} for sign in (1, -1))
        up, down = computed(*(run_on(LINEAR_MARKET.shift(quote, **each)).adjustments for each in moved))
        for metric in "cva", "dva":
            found = deltas[(deltas.quote == quote) & (deltas.metric == metric)].delta.item()
            expected = (up - down)[metric].item() / (2 * max(step.values()))
            assert abs(expected) > 1e-3
            np.testing.assert_allclose(found, expected, rtol=1e-3)
