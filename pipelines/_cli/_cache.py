"""The commands that look after a store."""

from typing import Annotated

import typer
from typer import Argument, Option

from xvagraph._errors import InputError
from xvagraph.pipelines._cli._flags import CACHE

app = typer.Typer(help="Look after a store of results.", no_args_is_help=True, rich_markup_mode=None)

Store = Annotated[str | None, Argument(metavar="[DIR_OR_URL]", help=f"The store. [default: ./{CACHE}]")]
StoreOption = Annotated[str | None, Option("--cache", metavar="DIR_OR_URL", help="The store, as an option.")]


def _location(argument: str | None, option: str | None) -> str:
    if argument is not None and option is not None:
        raise InputError("The store is named twice. Give it as an argument or as --cache.")
    named = option if argument is None else argument
    if named == "":
        raise InputError("The name of the store is empty. Name a folder or a URL.")
    return named or CACHE


@app.command()
def info(store: Store = None, cache: StoreOption = None) -> None:
    """Show what a store holds."""
    from xvagraph.graph import _maintenance
    from xvagraph.graph._memory import size

    location = _location(store, cache)
    found = _maintenance.info(location)
    print(f"{location}: format {found.format}, {size(found.bytes)}")
    print(f"Results: {found.results:,}. Entries: {found.entries:,}. Runs: {found.runs:,}.")
    for stage, count in found.bytes_by_stage.items():
        print(f"  {stage:<12} {size(count):>9}")


@app.command()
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


@app.command()
def prune(
    store: Store = None,
    cache: StoreOption = None,
    older_than: Annotated[float, Option(metavar="DAYS", help="How long an entry may go unused.")] = 30,
) -> None:
    """Remove damaged and unfinished entries, and those that no run has used lately."""
    from xvagraph.graph import _maintenance
    from xvagraph.graph._memory import size

    pruned = _maintenance.prune(_location(store, cache), older_than_days=older_than)
    print(f"Entries removed: {pruned.entries:,}. Freed: {size(pruned.bytes)}.")
