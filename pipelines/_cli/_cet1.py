"""The command that follows CET1 through time."""

from typing import Annotated

from typer import Option

from xvagraph._errors import InputError, Problems
from xvagraph.pipelines._cli._flags import CalibrateTo, EngineFlags, JobFlags, JobPath
from xvagraph.pipelines._cli._risk import MaybeOut, _answer


def cet1(
    job_path: JobPath,
    flags: JobFlags,
    where: EngineFlags,
    horizon: Annotated[str, Option(metavar="TENOR_OR_DATE", help="How far to follow CET1.")] = "2Y",
    confidence: Annotated[
        str, Option(metavar="LEVEL", help="The reverse stress test lists the paths beyond this.")
    ] = "0.99",
    buffer: Annotated[
        list[str] | None, Option(metavar="AMOUNT", help="Also value a margin-lending buffer of this size.")
    ] = None,
    buffer_term: Annotated[
        str | None, Option(metavar="TENOR_OR_DATE", help="How long it is held, by default the horizon.")
    ] = None,
    buffer_spread: Annotated[
        str | None, Option(metavar="SPREAD", help="What its investor earns over the overnight rate.")
    ] = None,
    out: MaybeOut = None,
    calibrate_to: CalibrateTo = None,
) -> None:
    """Simulate CET1 through time, and find the scenarios that cost most of it."""
    from xvagraph.files._numbers import FRACTIONS, MULTIPLES, number
    from xvagraph.pipelines._risk._cet1 import cet1_enquiry

    if not buffer and (buffer_term or buffer_spread):
        raise InputError("--buffer-term and --buffer-spread describe a buffer. Give its size with --buffer.")
    problems = Problems()

    def read(flag: str, text: str, units: dict[str, int]) -> float:
        with problems.gather(flag):
            return number(text, units, lambda: "point")
        return 0.0

    level = read("--confidence", confidence, FRACTIONS)
    spread = read("--buffer-spread", buffer_spread or "0", FRACTIONS)
    sizes = [read("--buffer", each, MULTIPLES) for each in buffer or ()]
    problems.raise_any()
    job, frozen = flags.frozen(flags.read(job_path), calibrate_to)
    own = {"buffer": buffer, "buffer_term": buffer_term, "buffer_spread": buffer_spread}
    command = flags.command(
        job,
        "cet1",
        job_path,
        horizon=horizon,
        confidence=confidence,
        **own,
        out=out,
        calibrate_to=calibrate_to,
    )
    enquiry = cet1_enquiry(job, horizon, level, sizes, buffer_term or horizon, spread, frozen)
    _answer(enquiry, job, where, out, command)
