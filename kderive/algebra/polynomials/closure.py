"""Decide whether a point lies on a variety that is given by a triangular chain."""

from collections.abc import Callable, Mapping

from kderive.algebra.polynomials.arithmetic import (
    Poly,
    degree,
    factors,
    initial,
    occurs,
    remainder,
    support,
    without_content,
)
from kderive.algebra.polynomials.groebner import saturation

ZeroTest = Callable[[Poly], bool]


def in_closure(links: Mapping[int, Poly], vanishes: ZeroTest) -> bool:
    """Tell whether a point is a limit of solutions of `links` at which no initial is zero.

    The point is known only through `vanishes`, so it may be the generic point of another variety.
    """
    if not all(map(vanishes, sorted(links.values(), key=len))):
        return False
    defining = frozenset().union(*(support(link) - {x} for x, link in links.items()))
    tower = {x: link for x, link in links.items() if x in defining or degree(link, x) > 1}
    leaves = {x: link for x, link in links.items() if x not in tower}
    tied = frozenset().union(*map(support, tower.values()))

    while True:
        # A coordinate that is continuous at the point, and has the right value, says no more.
        leaves = {x: link for x, link in leaves.items() if vanishes(initial(link, x))}
        changed = _blown_up(leaves, tied, vanishes)
        if changed is None:
            break
        leaves = changed
        if not all(map(vanishes, leaves.values())):
            return False

    core = {**tower, **leaves}
    initials = [initial(link, x) for x, link in core.items()]
    divisors = [f for f in factors(*filter(vanishes, initials)) if vanishes(f)]
    return not divisors or all(map(vanishes, saturation(list(core.values()), divisors)))


def _blown_up(
    leaves: dict[int, Poly], tied: frozenset[int], vanishes: ZeroTest
) -> dict[int, Poly] | None:
    """Solve some link that reads 0/0 for another variable instead, in which it is regular."""
    for x, link in sorted(leaves.items(), key=lambda item: len(item[1])):
        for u in sorted(support(link) - tied - {x}):
            if degree(link, u) == 1 and not vanishes(initial(link, u)):
                return {
                    y: without_content(remainder(other, link, u), y) if occurs(u, other) else other
                    for y, other in leaves.items()
                    if y != x
                }
    return None
