"""Reads the files of a what-if, in the format of the job that they change."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from xvagraph._errors import InputError, Problems
from xvagraph.files._netting_sets import NETTING_SETS, read_netting_sets
from xvagraph.files._table import Layout, Table, read_table
from xvagraph.files._trades import TRADES, read_trades
from xvagraph.files.ore._portfolio import Skipped
from xvagraph.files.ore._stand_ins import UNUSED, unused
from xvagraph.inputs._agreements import NettingSet
from xvagraph.inputs._trades import Trade
from xvagraph.pipelines._job import Job, read_ore


@dataclass
class Changes:
    """`files` has the path and the digest of each file, under its name as an input."""

    add: list[Trade] = field(default_factory=list)
    amend: list[Trade] = field(default_factory=list)
    netting_sets: list[NettingSet] = field(default_factory=list)
    files: dict[str, tuple[Path, str]] = field(default_factory=dict)
    skipped: list[Skipped] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def noted_in(self, job: Job) -> Job:
        """The job with these files among its inputs, and with what was skipped in them."""
        for name, file in self.files.items():
            job = job._with_input(name, *file)
        used = {unused(each) for each in (*self.add, *self.amend)}
        warnings = tuple(each for each in dict.fromkeys([*job.warnings, *self.warnings]) if each not in used)
        return job.replace(skipped=(*job.skipped, *self.skipped), warnings=warnings)


def read_changes(
    job: Job,
    add: Sequence[Path],
    amend: Sequence[Path],
    netting_sets: Path | None,
    trades: Path | None,
    market: Path | None,
    skip: bool,
    proxies: Path | None,
) -> Changes:
    """The last four are as the job was read, since ORE's files can be read only together."""
    changes, problems = Changes(), Problems()
    files = [
        (f"{kind} {place + 1}" if place else kind, path, found)
        for kind, paths, found in (("add", add, changes.add), ("amend", amend, changes.amend))
        for place, path in enumerate(paths)
    ]
    if job._readings:

        def table(name: str, path: Path, layout: Layout) -> Table:
            read = read_table(path, layout, job._readings[layout.name].replace(sheet=None))
            if not read.rows:
                raise InputError(f"{read.name} has a header but no rows. Add one, or leave the file out.")
            changes.files[name] = path, read.digest
            return read

        for name, path, found in files:
            with problems.gather():
                found += read_trades(table(name, path, TRADES), problems)
        if netting_sets is not None:
            with problems.gather():
                changes.netting_sets += read_netting_sets(
                    table("new_sets", netting_sets, NETTING_SETS), problems
                )[0]
        problems.raise_any()
        return changes

    def ore(portfolio: Path | None) -> Job:
        read = read_ore(
            job._paths["job"],
            {"trades": portfolio, "market": market, "netting_sets": netting_sets},
            skip,
            None,
            proxies,
        )
        changes.warnings += (each for each in read.warnings if not each.endswith(UNUSED))
        return read

    sets = {each.id: each for each in job.book.netting_sets}
    if netting_sets is not None:
        read = ore(trades)
        sets, changes.files["new_sets"] = (
            {each.id: each for each in read.book.netting_sets},
            (netting_sets, read.hashes["netting_sets"]),
        )
    for name, path, found in files:
        with problems.gather():
            read = ore(path)
            if found is changes.amend and read.skipped:
                raise InputError(
                    *(
                        f'{path.name}: trade "{each.trade}" cannot be amended to this: {each.reason}'
                        for each in read.skipped
                    )
                )
            found += read.book.trades
            changes.skipped += read.skipped
            changes.files[name] = path, read.hashes["trades"]
            for each in read.book.netting_sets:
                if (party := sets.setdefault(each.id, each).counterparty) != each.counterparty:
                    problems.append(
                        f'{path.name}: its trades in netting set "{each.id}" are with "{each.counterparty}", '
                        f'but that set is with "{party}". Correct their counterparty.'
                    )
    problems.raise_any()
    changes.netting_sets += sets.values()
    return changes
