"""What `xvagraph run` writes and plots of daily profiles and of collateral."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xvagraph.pipelines._results import Results, table

_FIRST = ("netting_set", "date", "epe", "ene", "pfe", "time")
_COLLATERAL = ("collateral_held", "collateral_posted")


def daily_frame(results: Results) -> pd.DataFrame:
    """The sets under the default timeline, one after another. Each has its own last day."""
    frames = [table(each.assign_coords(netting_set=name), *_FIRST) for name, each in results.daily.items()]
    return pd.concat(frames) if frames else pd.DataFrame(columns=list(_FIRST))


def collateral_figures(results: Results, names: Iterable[str]) -> list[dict[str, Any] | None]:
    """For each set with collateral, its means. Under the default timeline they are daily, beside the exposure."""
    found: list[dict[str, Any] | None] = []
    for name in names:
        if name in results.daily:
            found.append(_lists(results.daily[name], ("epe", "ene", "pfe", *_COLLATERAL)))
        else:
            own = results.exposure[list(_COLLATERAL)].sel(netting_set=name)
            found.append(_lists(own, _COLLATERAL) if any(own[each].values.any() for each in own) else None)
    return found


def _lists(profiles: xr.Dataset, columns: Iterable[str]) -> dict[str, Any]:
    dates = np.asarray(profiles["date"], "datetime64[D]").astype(str).tolist()
    return {"dates": dates} | {
        name: [float(f"{value:.5g}") for value in profiles[name].values.tolist()] for name in columns
    }
