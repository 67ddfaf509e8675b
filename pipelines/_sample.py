"""The sample job that `xvagraph init` writes."""

import os
from importlib.resources import files
from pathlib import Path

from xvagraph._errors import InputError
from xvagraph.pipelines._folders import check_writable, write_together

_NAMES = ("job.toml", "trades.csv", "netting_sets.csv", "market.csv", "fixings.csv")


def write_sample(folder: Path) -> tuple[str, ...]:
    """Writes all the sample's files and returns their names, or writes none if one is already there."""
    if taken := [name for name in _NAMES if os.path.lexists(folder / name)]:
        raise InputError(
            f"{folder} already holds {', '.join(taken)}. Nothing was written: name another folder."
        )
    check_writable(folder, _NAMES)
    sample = files("xvagraph.pipelines") / "sample"
    write_together(folder, {name: (sample / name).read_text("utf-8") for name in _NAMES})
    return _NAMES
