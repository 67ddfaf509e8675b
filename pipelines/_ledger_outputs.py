"""The ledger and the funding figures, as the terminal and the report of `xvagraph run` show them."""

from itertools import accumulate
from typing import Any

import pandas as pd

from xvagraph.pipelines._console import money, print_table
from xvagraph.pipelines._results import Results, table

#: The scheme whose fair value is NPV - CVA + DVA - funding costs.
_ADJUSTED = "fva_dva"
_SCHEMES = {
    "credit_only": "Credit only",
    "fva_dva": "FVA/DVA",
    "fva_fda": "FVA/FDA",
    "fca_fba": "FCA/FBA",
    "fca_fba_net": "FCA/FBA, net",
    "surplus_return": "Return on surplus",
    "liquidity": "Liquidity",
}
_ITEMS = {
    "cva": ("CVA", "loss at the counterparties' defaults"),
    "dva": ("DVA", "the counterparties' loss at the bank's default"),
    "ftd_dva": ("FTD DVA", "the counterparties' loss where the bank defaults first"),
    "cva_cl": ("CVA after own default", "the part of CVA from defaults after the bank's own"),
    "mva": ("MVA", "cost of funding the initial margin posted"),
    "surplus_return": ("Return on surplus", ""),
}
_ACCOUNTS = {
    "assets": "Assets",
    "liabilities": "Liabilities",
    "contra_assets": "Contra-assets",
    "contra_assets_se": "±",
    "contra_liabilities": "Contra-liabilities",
    "contra_liabilities_se": "±",
    "fair_value": "Fair value",
    "fair_value_se": "±",
    "cet1": "CET1",
    "cet1_se": "±",
}
_MOST_SETS = 300


def print_ledger(results: Results) -> None:
    assert results.funding
    shown = [name for name in _ACCOUNTS if name.startswith(("contra", "fair", "cet1"))]
    ledger = table(results.funding["ledger"]).to_dict("records")
    rows = [(each["scheme"], *(money(each[name]) for name in shown)) for each in ledger]
    headings = "Ledger", *(_ACCOUNTS[name].replace("±", "s.e.") for name in shown)
    print_table((True, *(False for _ in shown)), headings, rows, 0)


def ledger_view(results: Results) -> dict[str, Any] | None:
    """What the report's funding sections need, or None without funding."""
    if not results.funding:
        return None
    entries, definitions = table(results.funding["ledger_entries"]), results.funding["funding_total"].attrs
    schemes = table(results.funding["ledger"]).to_dict("records")
    for each in schemes:
        own = entries[entries.scheme == each["scheme"]]
        each |= {"title": _SCHEMES[each["scheme"]], "steps": _steps(each, own, definitions)}
    sets = table(results.funding["funding"]).sort_values("fca", ascending=False, kind="stable")
    return {
        "accounts": _ACCOUNTS,
        "schemes": schemes,
        "adjusted": next(each for each in schemes if each["scheme"] == _ADJUSTED),
        "funding_sets": table(results.funding["funding_sets"]).to_dict("records"),
        "netting_sets": sets.head(_MOST_SETS).to_dict("records"),
        "more": max(len(sets) - _MOST_SETS, 0),
    }


def _steps(
    ledger: dict[Any, Any], entries: pd.DataFrame, definitions: dict[str, Any]
) -> list[dict[str, Any]]:
    """From NPV through the contra-assets to CET1, and on through the contra-liabilities to the fair value."""

    def total(title: str, meaning: str, error: float) -> dict[str, Any]:
        return {"title": title, "meaning": meaning, "change": 0.0, "error": error, "is_total": True}

    def items(account: str, sign: int) -> list[dict[str, Any]]:
        found = []
        for row in entries[entries.account == account].to_dict("records"):
            title, meaning = _ITEMS.get(row["item"], (row["item"].upper(), ""))
            step = total(title, meaning or definitions[row["item"]], row["amount_se"])
            found.append(step | {"change": sign * row["amount"], "is_total": False})
        return found

    steps = [
        total("Risk-free value", "assets less liabilities, without default or funding", 0.0),
        *items("contra_assets", -1),
        total("CET1", "what counts as capital, before cash", ledger["cet1_se"]),
        *items("contra_liabilities", 1),
        total("Adjusted value", "the fair value under this scheme", ledger["fair_value_se"]),
    ]
    npv, moved = ledger["assets"] - ledger["liabilities"], accumulate(each["change"] for each in steps)
    return [each | {"value": npv + so_far} for each, so_far in zip(steps, moved, strict=True)]
