"""The `xvagraph` command. Each command imports what it needs, so that `--help` is quick."""

import atexit
import gc
import io
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer
from typer import Argument, Option

from xvagraph._errors import InputError, XvaGraphError

if TYPE_CHECKING:
    from xvagraph.pipelines._job import Job

_CACHE = ".xvagraph"

app = typer.Typer(
    help="Counterparty credit risk and XVA on a lazy, cached graph.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
cache_app = typer.Typer(help="Look after a store of results.", no_args_is_help=True, rich_markup_mode=None)
app.add_typer(cache_app, name="cache")

JobPath = Annotated[Path, Argument(metavar="JOB", help="A job.toml or ORE's ore.xml, or its folder.")]
Cache = Annotated[
    str | None, Option(metavar="DIR_OR_URL", help=f"The store of results. [default: {_CACHE} beside JOB]")
]
NoCache = Annotated[bool, Option("--no-cache", help="Neither read nor write a store.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")]
Workers = Annotated[int | None, Option(metavar="N", min=1, max=1024, help="Run on N local processes.")]
Paths = Annotated[int | None, Option(metavar="N", help="The number of paths, instead of the job's.")]
Seed = Annotated[int | None, Option(metavar="N", help="The seed, instead of the job's.")]
Trades = Annotated[Path | None, Option(metavar="FILE", help="The trades, instead of the job's.")]
Quotes = Annotated[Path | None, Option(metavar="FILE", help="The quotes, instead of the job's.")]
Skip = Annotated[
    bool, Option("--skip-unsupported", help="Leave out, and list, the ORE trades that cannot be priced.")
]
Store = Annotated[str | None, Argument(metavar="[DIR_OR_URL]", help=f"The store. [default: ./{_CACHE}]")]
StoreOption = Annotated[str | None, Option("--cache", metavar="DIR_OR_URL", help="The store, as an option.")]


def main(arguments: Sequence[str] | None = None) -> None:
    """Exits with 2 for bad input or an unusable path, and with 1 for any other failure."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a name must not crash an ASCII terminal
    if arguments is None:
        # The process is ours. Searching the libraries' objects for cycles would take a tenth of a small run.
        gc.freeze()
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    try:
        app(arguments, prog_name="xvagraph")
    except InputError as error:
        _fail(error, 2)
    except XvaGraphError as error:
        _fail(error, 1)


def _fail(error: Exception, code: int) -> NoReturn:
    print(f"Error: {error}", file=sys.stderr)
    sys.exit(code)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"xvagraph {version('xvagraph')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Declares the options that come before a command."""


@app.command()
def init(folder: Annotated[Path, Argument(metavar="DIR", help="Where to write it.")]) -> None:
    """Write a sample job. No file is overwritten."""
    from xvagraph.pipelines._sample import write_sample

    names = write_sample(folder)
    print(f"Wrote {', '.join(names)} to {folder}. Run it with:\n")
    print("  " + shlex.join(["xvagraph", "run", str(folder / "job.toml"), "--out", str(folder / "results")]))


@app.command()
def run(
    job_path: JobPath,
    out: Annotated[Path, Option(metavar="DIR", help="The folder for the tables and the report.")],
    cache: Cache = None,
    no_cache: NoCache = False,
    scheduler: Scheduler = None,
    workers: Workers = None,
    paths: Paths = None,
    seed: Seed = None,
    trades: Trades = None,
    market: Quotes = None,
    skip: Skip = False,
) -> None:
    """Compute exposures, CVA and DVA, and the martingale tests."""
    from xvagraph.graph._engine import Engine
    from xvagraph.pipelines._console import print_summary, progress_bar
    from xvagraph.pipelines._folders import check_writable, write_together
    from xvagraph.pipelines._outputs import OUTPUTS, outputs
    from xvagraph.pipelines._results import computed
    from xvagraph.pipelines._xva import xva

    job = _job(job_path, trades, market, paths, seed, skip)
    check_writable(out, OUTPUTS, inputs=job._paths.values())
    store = _store(job, cache, no_cache)
    if store is not None and "://" not in store:
        check_writable(Path(store), ())
    graph = xva(job.book, job.market, job.simulation)
    with (
        progress_bar() as progress,
        Engine(store, workers=workers, scheduler=scheduler, progress=progress) as engine,
    ):
        results = computed(graph, engine)

    command = ["xvagraph", "run", str(job_path), "--out", str(out)]
    flags = {"paths": job.simulation.paths, "seed": job.simulation.seed, "trades": trades, "market": market}
    command += [
        word for flag, value in flags.items() if value is not None for word in (f"--{flag}", str(value))
    ]
    command += ["--skip-unsupported"] * skip
    write_together(out, outputs(job, results, shlex.join(command)))
    print_summary(job, results, out)


@app.command()
def plan(
    job_path: JobPath,
    cache: Cache = None,
    no_cache: NoCache = False,
    scheduler: Scheduler = None,
    workers: Workers = None,
    paths: Paths = None,
    seed: Seed = None,
    trades: Trades = None,
    market: Quotes = None,
    skip: Skip = False,
    draw: Annotated[Path | None, Option(metavar="FILE.svg", help="Also draw the graph.")] = None,
) -> None:
    """Show what a run would compute and why, what it would reuse, and its memory."""
    import os

    from xvagraph.graph._engine import Engine
    from xvagraph.pipelines._console import print_omissions, size
    from xvagraph.pipelines._folders import check_writable, write_together
    from xvagraph.pipelines._results import wanted
    from xvagraph.pipelines._xva import xva

    job = _job(job_path, trades, market, paths, seed, skip)
    if draw is not None:
        if draw.suffix.lower() != ".svg":
            raise InputError(f"--draw writes SVG, so its file must end in .svg, unlike {draw}.")
        check_writable(draw.parent, [draw.name])
    store = _store(job, cache, no_cache)
    graph = xva(job.book, job.market, job.simulation)
    with Engine() as engine:
        engine.compute(graph._checks)
    # A plan reads only the store, so no cluster is started or joined for it.
    with Engine(store) as engine:
        planned = engine.plan(wanted(graph))
    print(planned)
    print_omissions(job)
    tasks = workers or (1 if scheduler else os.cpu_count() or 1)
    print(f"Expected memory: about {size(graph._expected_memory(tasks))}{' a worker' if scheduler else ''}.")
    if draw is not None:
        write_together(draw.parent, {draw.name: planned.draw()})
        print(f"Drew the graph in {draw}.")


@app.command()
def convert(
    job_path: JobPath,
    out: Annotated[Path, Option(metavar="DIR", help="The folder for job.toml and its tables.")],
    paths: Paths = None,
    seed: Seed = None,
    trades: Trades = None,
    market: Quotes = None,
    skip: Skip = False,
) -> None:
    """Write a job, such as ORE's, as job.toml and four CSV files. No file is overwritten."""
    from xvagraph.pipelines import _convert
    from xvagraph.pipelines._console import print_omissions

    job = _job(job_path, trades, market, paths, seed, skip)
    names = _convert.convert(job, out)
    print_omissions(job)
    print(f"Wrote {', '.join(names)} to {out}.")


def _job(
    path: Path,
    trades: Path | None,
    market: Path | None,
    paths: int | None,
    seed: int | None,
    skip: bool = False,
) -> "Job":
    from dataclasses import replace

    from xvagraph.pipelines._job import read_job

    job = read_job(path, trades=trades, market=market, skip_unsupported=skip)
    changes = {name: value for name, value in (("paths", paths), ("seed", seed)) if value is not None}
    return replace(job, simulation=job.simulation.replace(**changes)) if changes else job


def _store(job: "Job", cache: str | None, no_cache: bool) -> str | None:
    if no_cache and cache is not None:
        raise InputError("--cache and --no-cache contradict each other. Give one of them.")
    if cache == "":
        raise InputError("--cache is empty. Name a folder or a URL, or give --no-cache.")
    if no_cache or cache:
        return cache
    from xvagraph.pipelines._folders import check_writable

    beside = job._paths["job"].parent / _CACHE
    try:
        check_writable(beside, ())
    except InputError:
        print(
            f"Note: {beside} cannot be written, so no results are kept. Name a store with --cache.",
            file=sys.stderr,
        )
        return None
    return str(beside)


def _location(argument: str | None, option: str | None) -> str:
    if argument is not None and option is not None:
        raise InputError("The store is named twice. Give it as an argument or as --cache.")
    named = option if argument is None else argument
    if named == "":
        raise InputError("The name of the store is empty. Name a folder or a URL.")
    return named or _CACHE


@cache_app.command()
def info(store: Store = None, cache: StoreOption = None) -> None:
    """Show what a store holds."""
    from xvagraph.graph import _maintenance
    from xvagraph.pipelines._console import size

    location = _location(store, cache)
    found = _maintenance.info(location)
    print(f"{location}: format {found.format}, {size(found.bytes)}")
    print(f"Results: {found.results:,}. Entries: {found.entries:,}. Runs: {found.runs:,}.")
    for stage, count in found.bytes_by_stage.items():
        print(f"  {stage:<12} {size(count):>9}")


@cache_app.command()
def verify(store: Store = None, cache: StoreOption = None) -> None:
    """Check every entry against its checksums. Exits with 1 if one is damaged."""
    from xvagraph.graph import _maintenance

    found = _maintenance.verify(_location(store, cache))
    print(f"Entries checked: {found.entries:,}. Damaged: {len(found.damaged):,}.")
    for entry in found.damaged:
        print(f"  {entry}")
    if found.damaged:
        print("The next run that needs them recomputes them, and `xvagraph cache prune` removes them.")
        raise typer.Exit(1)


@cache_app.command()
def prune(
    store: Store = None,
    cache: StoreOption = None,
    older_than: Annotated[float, Option(metavar="DAYS", help="How long an entry may go unused.")] = 30,
) -> None:
    """Remove damaged and unfinished entries, and those that no run has used lately."""
    from xvagraph.graph import _maintenance
    from xvagraph.pipelines._console import size

    pruned = _maintenance.prune(_location(store, cache), older_than_days=older_than)
    print(f"Entries removed: {pruned.entries:,}. Freed: {size(pruned.bytes)}.")
