"""The paths and the time that each generator needs for a standard error of 0.1% in a book's CVA."""

import argparse
import math
import time

from xvagraph import Engine
from xvagraph.pipelines import read_job, xva

TARGET = 0.001
SAMPLINGS = {
    "pseudo": {"generator": "pseudo"},
    "pseudo, antithetic": {"generator": "pseudo", "antithetic": True},
    "mrg32k3a": {"generator": "mrg32k3a"},
    "sobol": {"generator": "sobol"},
    "sobol, batch 1,024": {"generator": "sobol", "batch": 1024},
}


def timed(job, **settings):
    """Seconds from inputs in memory, and the relative standard error."""
    began = time.perf_counter()
    with Engine() as engine:
        total = engine.compute(xva(job.book, job.market, job.simulation.replace(**settings)).total)
    return time.perf_counter() - began, float(total.cva_se / total.cva)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("job", help="a job.toml or an ore.xml")
    job = read_job(parser.parse_args().job)
    print("sampling                paths  standard error  seconds")
    for name, settings in SAMPLINGS.items():
        paths, error = 16_384, TARGET
        while True:
            paths = 1024 * math.ceil(paths * (error / TARGET) ** 2 / 1024)
            seconds, error = timed(job, paths=paths, **settings)
            if error <= TARGET:
                break
            error *= 1.01  # aim a little past the target, or the noise of the error itself keeps missing it
        print(f"{name:<19} {paths:9,} {error:15.3%} {seconds:8.1f}", flush=True)


if __name__ == "__main__":
    main()
