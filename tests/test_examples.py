"""Each script in examples/ runs as it is, at its quick default."""

import runpy
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"
SCRIPTS = sorted(each for each in EXAMPLES.rglob("*.py") if not each.name.startswith("_"))


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda each: each.relative_to(EXAMPLES).as_posix())
def test_the_script_runs_and_prints_its_results(script, tmp_path, monkeypatch, capsys):
    # In this process, which saves each script the time to import and compile.
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(script.parent)
    monkeypatch.setattr(sys, "argv", [str(script)])
    try:
        runpy.run_path(str(script), run_name="__main__")
    except SystemExit as stop:
        assert not stop.code
    assert capsys.readouterr().out.strip()
