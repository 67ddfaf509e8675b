"""Close-out rules: what the bank is left with just after a default. Values are the bank's, and so is collateral."""

from typing import Literal, TypeAlias, get_args

import numpy as np

from xvagraph._arrays import Floats

Rule: TypeAlias = Literal["regular", "set_off", "extinguisher"]
RULES: tuple[Rule, ...] = get_args(Rule)


def close_out(
    rule: Rule, mark: Floats, collateral: Floats | float, recovery: float, own_recovery: float
) -> tuple[Floats, Floats]:
    """The positions (g_C, g_B) after the counterparty's default and after the bank's. With E = mark - collateral:

        regular        g_C = X + R_C E+ + E-     g_B = X + E+ + R_B E-
        set_off        g_C = X + R_C E           g_B = X + R_B E
        extinguisher   g_C = X                   g_B = X

    The `mark` is the default-free value under a risk-free close-out, and the adjusted one under a risky one.
    Under ISDA 2009 it is V + DVA(t) for g_C and V - CVA(t) for g_B.
    """
    claim = mark - collateral
    owed, owing = np.maximum(claim, 0), np.minimum(claim, 0)
    (theirs, survives), (also_survives, ours) = recovered(rule, recovery, own_recovery)
    return collateral + theirs * owed + survives * owing, collateral + also_survives * owed + ours * owing


def recovered(rule: Rule, recovery: float, own_recovery: float) -> Floats:
    """The share that is paid, as [defaulter, side]: the counterparty or the bank, and E+ or E-."""
    shares = {
        "regular": [[recovery, 1.0], [1.0, own_recovery]],
        "set_off": [[recovery, recovery], [own_recovery, own_recovery]],
        "extinguisher": [[0.0, 0.0], [0.0, 0.0]],
    }
    return np.array(shares[rule])


def threshold_collateral(value: Floats, threshold: float, own_threshold: float) -> Floats:
    """X = (V - G_C)+ + (V + G_B)-, delivered at once. An infinite threshold means that the party never posts."""
    held: Floats = value - np.clip(value, -own_threshold, threshold)
    return held
