import os
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

CHECKOUT = Path(__file__).parents[1]


def test_the_wheel_runs_the_sample_outside_the_checkout(tmp_path):
    def call(*command):
        environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    call(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, CHECKOUT)
    (wheel,) = tmp_path.glob("*.whl")
    venv.create(tmp_path / "env", symlinks=True)
    python, xvagraph = tmp_path / "env/bin/python", tmp_path / "env/bin/xvagraph"
    call(sys.executable, "-m", "pip", "--python", python, "install", "--no-index", "--no-deps", wheel)
    (packages,) = (tmp_path / "env").glob("lib/*/site-packages")
    assert {path.name.split("-")[0] for path in packages.iterdir()} == {"xvagraph"}
    # The libraries are borrowed. A folder named in a .pth file brings no editable install with it.
    (packages / "libraries.pth").write_text(sysconfig.get_path("purelib"))

    assert call(python, "-c", "import xvagraph; print(xvagraph.__file__)").startswith(str(packages))
    call(xvagraph, "init", "sample")
    assert "ACME-1" in call(xvagraph, "run", "sample/job.toml", "--out", "out", "--paths", "256")
    assert (tmp_path / "out/report.html").is_file()
    assert len((tmp_path / "out/xva.csv").read_text().splitlines()) == 6
