import datetime as dt

import pytest

from xvagraph._errors import InputError
from xvagraph.files._market import FIXINGS, QUOTES, read_fixings, read_quotes


def quotes(table, problems):
    return read_quotes(table, dt.date(2026, 6, 30), problems)[0]


def test_the_units_of_rates_and_of_spreads_apply_to_those_alone(read):
    given = {"curve/EUR-ESTR/swap/5Y": 2.5, "credit/A/5Y": 120, "recovery/A": 0.4, "fx/EURUSD": 1.169}
    text = "quote,value\n" + "".join(f"{name},{value}\n" for name, value in given.items())
    assert list(read(text, QUOTES, quotes, rates="percent", spreads="bp").values()) == [
        0.025,
        0.012,
        0.4,
        1.169,
    ]
    with pytest.raises(InputError, match='`spreads = "bp" or "percent" or "decimal"`'):
        read(text.replace("120", "0.2"), QUOTES, quotes, rates="percent")


def test_each_bad_quote_is_named_with_its_row(read):
    text = "quote,value\ncredit/A/1Y,120\ncredit/A/2Y,1%\ncredit/A/24M,1%\nrecovry/A,40%\nfx/EURUSD,\n"
    with pytest.raises(InputError) as caught:
        read(text, QUOTES, quotes)
    expected = [
        "row 2: .*120bp",
        "row 4: .*duplicate.*row 3",
        'row 5: .*"recovery"',
        "row 6: `value` is empty",
    ]
    assert len(caught.value.problems) == len(expected)
    assert all(caught.match(pattern) for pattern in expected)


def test_a_fixing_may_be_repeated_but_not_contradicted(read):
    text = "index,date,value\neur-estr,2026-06-29,2%\nEUR-ESTR,29/06/2026,0.02\n"
    assert read(text, FIXINGS, read_fixings)[0]["EUR-ESTR"].rates == {dt.date(2026, 6, 29): 0.02}
    with pytest.raises(InputError, match=r"row 4: EUR-ESTR fixes at 0\.03 on 2026-06-29, but at 0\.02"):
        read(text + "EUR-ESTR,2026-06-29,3%\n", FIXINGS, read_fixings)


def test_prices_and_index_levels_are_no_rates(read):
    text = "index,date,value\ncommodity/WTI,2020-04-20,-37.63\ninflation/CPI,2026-04-01,131.2\nEUR-ESTR,2026-06-29,2\n"
    found = read(text, FIXINGS, read_fixings, rates="percent")[0]
    assert [value for each in found.values() for value in each.rates.values()] == [-37.63, 131.2, 0.02]
    for row, message in [
        ("WTI,2026-06-29,7000%", "beyond the limit of 100%"),
        ("commodity/WTI,2026-06-29,70%", 'cannot be in "%"'),
        ("inflation/CPI,2026-05-01,0", "no price or level"),
        ("inflation/CPI,2026-05-15,131", "Write 2026-05-15 as 2026-05-01"),
    ]:
        with pytest.raises(InputError, match=f"row 5: .*{message}"):
            read(text + row, FIXINGS, read_fixings, rates="percent")
