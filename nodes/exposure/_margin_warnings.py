"""Where a margin model fails or passes over a term, and the marks that this leaves on results."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xvagraph._errors import named_sets
from xvagraph.graph._nodes import node
from xvagraph.nodes._tensors import Timeline, labels
from xvagraph.nodes.exposure._profiles import Profile
from xvagraph.nodes.exposure._semi_analytic import LocalDeviation

#: The largest gap from the look-back, as a share of its exposure, that passes without a warning.
_TOLERANCE = 0.05
#: The same for a fall in the value's spread.
_FALL = 0.2
_VERDICTS = ("no", "yes", "unreliable")


@dataclass(frozen=True)
class Check:
    """Of one semi-analytic netting set."""

    counterparty: str
    fails: bool


@node(stage="exposure")
def semi_analytic_check(
    counterparty: str,
    profile: Profile,
    fit: LocalDeviation,
    look_back: Profile,
    timeline: Timeline,
    margin_days: int,
) -> Check:
    """The model presumes a variance that grows in step with time, and no flows. Two signs show that it fails.

    One is a spread of the value that has fallen from its peak, though not to nothing. The other is a gap from the
    `look_back` on the same paths, which presumes neither: its time integral beyond one standard error, on either
    side. Look-backs into the first period are left out, since the bridge is itself rough there.
    """
    spread = np.array(
        [np.ptp(np.interp([-1.5, 1.5], *each)) for each in zip(fit.scores, fit.values, strict=True)]
    )
    peak = np.maximum.accumulate(spread)
    if ((spread < (1 - _FALL) * peak) & (spread > 1e-9 * peak)).any():
        return Check(counterparty, True)
    gap, spans = profile.alike(profile.means - look_back.means), np.diff(timeline.times, prepend=0.0)
    spans[timeline.days - margin_days < timeline.days[:2].max()] = 0.0
    excess, size = np.maximum(np.abs(gap.mean()) - gap.error(), 0) @ spans, np.abs(look_back.mean()) @ spans
    # A side that is all but empty differs by rounding alone.
    return Check(counterparty, bool((excess > _TOLERANCE * size + 1e-6 * size.sum() + 1e-6).any()))


@node(stage="exposure")
def margin_warnings(
    checks: Mapping[str, Check], overruled: Sequence[str], bridged: Sequence[str], others: Sequence[str]
) -> list[str]:
    """The `others`, and those about three kinds of netting set.

    They are the semi-analytic ones, those whose lags have `overruled` their CSA, and those whose daily values are
    `bridged` although they hold more than plain flows.
    """
    warnings = [*others]
    if overruled:
        warnings.append(
            f"The `margin_period` and `flows` of {named_sets(overruled)} do not say when payments stop: under the "
            'margin model "timeline", the `lags` do. Leave them out, and check the lags.'
        )
    if bridged:
        warnings.append(
            f"The daily bridge of {named_sets(bridged)} sees only the set's value, and not the state of each trade. "
            'With options, that can move CVA by 7%. Compare it with `margin_values` "revalued" on a few paths.'
        )
    if checks:
        warnings.append(
            f"The semi-analytic model gives only the mean exposure of {named_sets([*checks])}. The PFE and the "
            'collateral there are those of the look-back with `margin_values` "bridge".'
        )
    if failing := [name for name, each in checks.items() if each.fails]:
        warnings.append(
            f"The semi-analytic exposure of {named_sets(failing)} is unreliable, and so are CVA and DVA. The model "
            "fails where flows are paid, or where variance does not grow in step with time, as late in a swap's "
            'life. Use the margin model "look_back" or "timeline".'
        )
    return warnings


@node(stage="exposure")
def with_margin_warnings(
    table: xr.Dataset, checks: Mapping[str, Check], overruled: Sequence[str], bridged: Sequence[str]
) -> xr.Dataset:
    """The table with the attribute `warnings`, and by netting set or counterparty the coordinate `semi_analytic`.

    That is "no", "yes" or "unreliable". Beside a PFE, `pfe_from` names the model that stands in.
    """
    table = table.assign_attrs(warnings=margin_warnings.function(checks, overruled, bridged, ()))
    owner = next(
        (e for e in ("netting_set", "counterparty") if e in table.coords and table[e].ndim == 1), None
    )
    if owner is None or not checks:
        return table
    ranks: dict[str, int] = {}
    for name, each in checks.items():
        key = name if owner == "netting_set" else each.counterparty
        ranks[key] = max(ranks.get(key, 0), 1 + each.fails)
    names = table[owner].values
    marks = {"semi_analytic": [_VERDICTS[ranks.get(name, 0)] for name in names]}
    if "pfe" in table or "peak_pfe" in table:
        marks["pfe_from"] = ["look_back bridge" if name in ranks else "own model" for name in names]
    return table.assign_coords({name: (table[owner].dims, labels(each)) for name, each in marks.items()})
