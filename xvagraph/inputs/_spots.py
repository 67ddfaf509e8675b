"""FX spots in any direction, and their crosses."""

import math
from collections.abc import Mapping

from xvagraph.inputs._quotes import parse_quote

#: How far a redundant spot may lie from the cross of the others. It allows for quotes rounded to four digits.
_ROUNDING = 5e-4


def prices_in(currency: str, spots: Mapping[str, float]) -> dict[str, tuple[float, tuple[str, ...]]]:
    """For each currency linked to `currency`: its price, by the fewest quotes, and those quotes' names."""
    pairs = sorted((parse_quote(name).owner, name) for name in spots)
    prices: dict[str, tuple[float, tuple[str, ...]]] = {currency: (1.0, ())}
    reached = [currency]
    for known in reached:
        price, route = prices[known]
        for pair, name in pairs:
            base, quoted = pair[:3], pair[3:]
            if quoted == known and base not in prices:
                prices[base] = price * spots[name], (*route, name)
                reached.append(base)
            elif base == known and quoted not in prices:
                prices[quoted] = price / spots[name], (*route, name)
                reached.append(quoted)
    return prices


def powers_of(currency: str, reporting: str, spots: Mapping[str, float]) -> dict[str, int]:
    """The quotes whose product is the price of `currency`, each with its power, 1 or -1."""
    powers, known = {}, reporting
    for name in prices_in(reporting, spots)[currency][1]:
        pair = parse_quote(name).owner
        powers[name], known = (1, pair[:3]) if pair[3:] == known else (-1, pair[3:])
    return powers


def contradictions(spots: Mapping[str, float]) -> list[str]:
    """A message for each spot that the others imply, and imply differently."""
    prices: dict[str, tuple[float, tuple[str, ...]]] = {}
    problems = []
    for pair, name in sorted((parse_quote(name).owner, name) for name in spots):
        if pair[:3] not in prices:
            prices |= prices_in(pair[:3], spots)
        (base, base_route), (quoted, quoted_route) = prices[pair[:3]], prices[pair[3:]]
        if abs(math.log(spots[name] * quoted / base)) > _ROUNDING:
            others = " and ".join(f'"{other}"' for other in sorted(set(base_route) ^ set(quoted_route)))
            problems.append(
                f'quote "{name}" is {spots[name]:g}, against {base / quoted:g} from {others}. '
                "Remove one of these spots: inverses and crosses are worked out for you."
            )
    return problems
