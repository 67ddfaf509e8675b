"""The result of a martingale test, and the table of them all."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
import xarray as xr

from xvagraph.graph._dims import Dims
from xvagraph.graph._nodes import node
from xvagraph.nodes._tensors import labels


@dataclass(frozen=True)
class Verdict:
    """A test passes when `scaled_error` is within `limit`. `error` is in the units of what is tested.

    `cause` is "noise" if the number of paths can account for the error, and otherwise "bias".
    """

    test: str
    subject: str
    error: float
    standard_error: float
    scaled_error: float
    limit: float
    verdict: str
    cause: str


@node(stage="validation")
def martingale_table(verdicts: Sequence[Sequence[Verdict]]) -> Annotated[xr.Dataset, Dims("test")]:
    rows = [each for group in verdicts for each in group]
    numbers = ("error", "standard_error", "scaled_error", "limit")
    columns = {
        name: ("test", np.array([getattr(row, name) for row in rows], dtype=float)) for name in numbers
    }
    columns |= {name: ("test", labels(getattr(row, name) for row in rows)) for name in ("verdict", "cause")}
    coords = {
        "test": labels(row.test for row in rows),
        "subject": ("test", labels(row.subject for row in rows)),
    }
    return xr.Dataset(columns, coords)
