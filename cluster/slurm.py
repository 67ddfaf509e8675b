"""Runs a job on workers that SLURM starts, over TLS. Needs `pip install dask-jobqueue cryptography`.

Usage: python cluster/slurm.py JOB SHARED_FOLDER
"""

import sys
from pathlib import Path

from dask_jobqueue import SLURMCluster
from distributed import Client

from xvagraph import Engine
from xvagraph.pipelines import read_job, xva

JOBS, CORES = 4, 16

if __name__ == "__main__":
    job, shared = read_job(sys.argv[1]), Path(sys.argv[2]).resolve()
    run = xva(job.book, job.market, job.simulation)
    cluster = SLURMCluster(
        cores=CORES,
        processes=CORES,
        memory=f"{2 * CORES}GB",
        walltime="01:00:00",
        security=True,  # certificates for this cluster alone, which reach the workers through the folder
        shared_temp_directory=str(shared),
        scheduler_options={"dashboard_address": "127.0.0.1:8787"},
    )
    with cluster, Client(cluster) as client:
        cluster.scale(jobs=JOBS)
        client.wait_for_workers(1)  # the queue may take longer than an engine waits; the others join later
        with Engine(shared / "cache", scheduler=client) as engine:
            print(engine.compute(run.adjustments).to_pandas())
