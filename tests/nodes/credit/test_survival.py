import datetime as dt
from itertools import pairwise

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st

from tests.market_cases import TODAY, flat_curve, ql_date, ql_flat, reference, years
from xvagraph._errors import InputError
from xvagraph.inputs._market import CreditSpec
from xvagraph.nodes.credit._cds import CDS, standard_cds
from xvagraph.nodes.credit._survival import CreditPillar, bootstrap_hazards, survival


def from_ideal_quarters(spreads, rate, settlement):
    pillars = [
        CreditPillar(f"{n}Y", n, spread, CDS(np.arange(4 * n + 1) / 4, np.full(4 * n, 0.25), settlement))
        for n, spread in spreads.items()
    ]
    return bootstrap_hazards(pillars, 0.4, flat_curve(rate))


def from_quotes(spreads, today=TODAY, **spec):
    quotes = {f"credit/A/{pillar}": spread for pillar, spread in spreads.items()}
    return survival.function(quotes | {"recovery/A": 0.4}, today, flat_curve(0.03), CreditSpec(**spec))


@pytest.mark.parametrize("rate", [-0.01, 0.0, 0.08])
def test_a_flat_spread_settled_at_period_end_has_a_closed_form(rate):
    built = from_ideal_quarters(dict.fromkeys([1, 3, 10], 0.01), rate, "period_end")
    assert built.hazards == pytest.approx(4 * np.log(1 + 0.01 / (4 * 0.6)), abs=1e-14)


def test_a_flat_spread_with_accrued_premium():
    built = from_ideal_quarters(dict.fromkeys([1, 3, 10], 0.01), 0.04, "mid_period")
    assert built.hazards == pytest.approx(0.0165837374, abs=5e-11)


@pytest.mark.parametrize(("example", "tolerance"), [("A", 2.5e-4), ("B", 1e-4)])
def test_schwakes_survival_curves(example, tolerance):
    case = reference("schwake")[example]
    built = from_ideal_quarters(
        {n: bp / 1e4 for n, bp in enumerate(case["spreads_bp"], 1)}, 0.03, "mid_period"
    )
    assert built.probability(np.arange(1.0, 6.0)) == pytest.approx(case["survival"], abs=tolerance)


@pytest.mark.parametrize("risk", ["low", "medium", "high"])
def test_axelssons_survival_curves(risk):
    case = reference("axelsson")["credit"]
    today, *dates = case["dates"]
    hazards = np.array(case[f"{risk}_hazard"][1:]) * 365 / 360
    quotes = {f"credit/A/hazard/{date}": hazard for date, hazard in zip(dates, hazards, strict=True)}
    times = np.array([(date - today).days for date in case["dates"]]) / 365
    assert survival.function(quotes, today).probability(times) == pytest.approx(
        case[f"{risk}_survival"], abs=3e-4
    )


def test_hazards_hold_up_to_their_pillar_and_the_last_continues():
    built = survival.function(
        {f"credit/A/hazard/{years(3)}": 0.05, f"credit/A/hazard/{years(1)}": 0.01}, TODAY
    )
    assert -np.log(built.probability(np.array([0, 0.5, 2, 5]))) == pytest.approx([0, 0.005, 0.06, 0.21])


def test_quantlib_prices_the_quotes_at_par():
    spreads = {"6M": 0.004, "1Y": 0.005, "3Y": 0.009, dt.date(2030, 12, 20): 0.012, "10Y": 0.014}
    built, today, discount = from_quotes(spreads), ql_date(TODAY), ql_flat(0.03)
    ends = [today + round(365 * time) for time in built.times]
    hazards = ql.HazardRateCurve([today, *ends], [0.0, *built.hazards], ql.Actual365Fixed())
    engine = ql.MidPointCdsEngine(ql.DefaultProbabilityTermStructureHandle(hazards), 0.4, discount)
    for end, spread in zip(ends, spreads.values(), strict=True):
        schedule = ql.MakeSchedule(today, end, ql.Period("3M"), convention=ql.Unadjusted, backwards=True)
        terms = ql.Unadjusted, ql.Actual360(), True, True, today, ql.FaceValueClaim(), ql.Actual360(), False
        cds = ql.CreditDefaultSwap(ql.Protection.Buyer, 1.0, spread, schedule, *terms)
        cds.setPricingEngine(engine)
        # QuantLib rounds the middle of a period to a day: half a day of discounting and of accrual.
        assert cds.fairSpread() == pytest.approx(spread, rel=(0.03 + built.hazards.max()) * 0.5 / 365)


@given(
    st.dates(dt.date(2024, 1, 1), dt.date(2028, 1, 1)),
    st.lists(st.floats(0.0, 0.002), min_size=4, max_size=4),
    st.floats(0.0, 0.1),
    st.sampled_from(["mid_period", "period_end"]),
)
def test_spreads_reprice_beside_a_hazard_quote(today, rises, level, settlement):
    spreads = dict(zip(["6M", "1Y", "5Y", "10Y"], level + np.cumsum(rises), strict=True))
    built = from_quotes(spreads | {"hazard/2Y": level}, today, settlement=settlement)
    assert built.hazards[2] == level
    for pillar, spread in spreads.items():
        protection = annuity = 0.0
        for start, end in pairwise(standard_cds(today, pillar, "ACT/360", settlement).times):
            before, after = built.probability(np.array([start, end]))
            accrual, middle = (end - start) * 365 / 360, settlement == "mid_period"
            default = (before - after) * np.exp(-0.03 * ((start + end) / 2 if middle else end))
            protection += 0.6 * default
            annuity += accrual * (after * np.exp(-0.03 * end) + middle * default / 2)
        assert protection / annuity == pytest.approx(spread, abs=1e-12)


@pytest.mark.parametrize(
    ("spreads", "message"),
    [
        ({"1Y": 0.05, "2Y": 0.01}, r'"credit/A/2Y" is 100 bp.*negative hazard rate. Raise it'),
        ({"5Y": 0.01, "6Y": 0.5}, r'"credit/A/6Y" is 5000 bp.*even a sure default.*Lower it'),
    ],
)
def test_arbitrage_names_the_quote_the_cause_and_the_remedy(spreads, message):
    with pytest.raises(InputError, match=message):
        from_quotes(spreads)
