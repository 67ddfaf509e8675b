"""The lags of a default timeline: how long before the termination each party stops paying."""

import re
from typing import Annotated, Any, NamedTuple, TypeAlias

from pydantic import PlainValidator

MOST_LAG_DAYS = 250


class Lags(NamedTuple):
    """Business days before the termination.

    The first two lead back to the last observation whose margin call the counterparty, and the bank, meets.
    The others lead back to the last day on which each pays trade flows.
    """

    margin: int
    own_margin: int
    flows: int
    own_flows: int


PRESETS = {
    "conservative": Lags(15, 9, 8, 3),
    "aggressive": Lags(7, 6, 4, 4),
    "classical_paid": Lags(10, 10, 0, 0),
    "classical_unpaid": Lags(10, 10, 10, 10),
}

#: The lag that may not be the longer, the lag that bounds it, and why.
_RULES = (
    ("own_margin", "margin", "the bank cannot stop posting margin before the counterparty does"),
    ("own_flows", "flows", "the bank cannot stop paying trade flows before the counterparty does"),
    ("flows", "margin", "the counterparty cannot stop paying trade flows before it stops posting margin"),
    ("own_flows", "own_margin", "the bank cannot stop paying trade flows before it stops posting margin"),
)
_NAMES = {
    "margin": "the counterparty's margin lag",
    "own_margin": "the bank's margin lag",
    "flows": "the counterparty's flow lag",
    "own_flows": "the bank's flow lag",
}


def _lags(given: Any) -> str | tuple[int, ...]:
    days = given
    if isinstance(given, str):
        if (name := re.sub("[ -]", "_", given.strip().lower())) in PRESETS:
            return name
        days = re.split(r"\s*[|;,/]\s*|\s+", given.strip("()[] "))
    texts = [str(each) for each in days] if isinstance(days, list | tuple) else []
    if len(texts) != len(_NAMES) or not all(re.fullmatch(r"[0-9]{1,9}(\.0)?", each) for each in texts):
        raise ValueError(
            f"{given!r:.60} gives no lags. Name one of {', '.join(PRESETS)}, or give four whole numbers of "
            f'business days, as in "15|9|8|3": {", ".join(_NAMES.values())}.'
        )
    lags = {name: int(float(each)) for name, each in zip(Lags._fields, texts, strict=True)}
    if max(lags.values()) > MOST_LAG_DAYS:
        raise ValueError(f"a lag of {max(lags.values())} business days is past the limit of {MOST_LAG_DAYS}.")
    broken = [
        f"{rule}, but {_NAMES[short]} ({lags[short]}) exceeds {_NAMES[long]} ({lags[long]})"
        for short, long, rule in _RULES
        if lags[short] > lags[long]
    ]
    if broken:
        raise ValueError(f"{'; '.join(broken)}. Shorten the one or lengthen the other.")
    return tuple(lags.values())


#: The name of a preset, or the four numbers of `Lags`.
LagsOrPreset: TypeAlias = Annotated[str | tuple[int, ...], PlainValidator(_lags)]
