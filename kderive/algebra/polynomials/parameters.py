"""Choose which variables of a chain are free."""

from collections.abc import Collection, Sequence

from kderive.algebra.polynomials.arithmetic import (
    Poly,
    TooLargeError,
    degree,
    initial,
    occurs,
    remainder,
    support,
)
from kderive.algebra.polynomials.chain import Chain
from kderive.algebra.polynomials.elimination import System, decompose

_CHEAP_TOWER = 40  # terms, up to which a nonlinear exchange is tried unasked


def free_variables(chain: Chain, also: Collection[int] = ()) -> frozenset[int]:
    """Return the free variables on which the tower depends, or the links of `also`."""
    links = [*chain.tower.values(), *(chain.links[x] for x in also)]
    return frozenset().union(*map(support, links)) - chain.links.keys()


def with_parameters(
    chain: Chain, *, wanted: Sequence[int], preferred: Sequence[int], hidden: Collection[int]
) -> Chain:
    """Describe the same variety by other free variables.

    Args:
        chain: The variety.
        wanted: Variables to make free at any cost, each unless those before it determine it.
        preferred: The visible variables, best first. They become free where that brings in no
            new algebraic function.
        hidden: Variables that the visible ones determine. They end up in no link but their own,
            unless they are algebraic numbers.
    """
    rank = {x: k for k, x in enumerate([*preferred, *sorted(hidden)])}
    settled: set[int] = set()
    for x in [*wanted, *preferred]:
        if x in chain.links and x not in chain.constants:
            rivals = sorted(_sources(chain, x) - settled, key=rank.__getitem__, reverse=True)
            chain = _exchanged(chain, x, rivals, hidden, insist=x in wanted) or chain
        if x not in chain.links:
            settled.add(x)

    while stuck := [v for v in sorted(hidden) if _is_needed(chain, v, hidden)]:
        v = stuck[0]
        users = (x for x in preferred if x in chain.links and x not in chain.constants)
        if v in chain.tower:
            x = next(x for x in users if occurs(v, chain.links[x]))
            options = iter([rearranged(chain, [x], free_variables(chain, [x]), first=hidden)])
        else:
            reached = (x for x in users if v in _sources(chain, x))
            options = (_exchanged(chain, x, [v], hidden, insist=True) for x in reached)
        chain = next(filter(None, options))
    return chain


def _is_needed(chain: Chain, v: int, hidden: Collection[int]) -> bool:
    if v in chain.solved or v in chain.constants:
        return False
    return any(occurs(v, link) for x, link in chain.links.items() if x not in hidden)


def _sources(chain: Chain, x: int) -> frozenset[int]:
    """Return the free variables on which `x` may depend."""
    variables = support(chain.links[x])
    if variables & chain.moving.keys():
        return free_variables(chain, [x])
    return variables - chain.links.keys()


def _exchanged(
    chain: Chain, x: int, rivals: list[int], hidden: Collection[int], *, insist: bool
) -> Chain | None:
    """Make `x` free in place of one of its rivals, or return None."""
    link = chain.links[x]
    is_rational = not support(link) & chain.moving.keys()
    for v in rivals:
        if is_rational and degree(link, v) == 1 and _depends(chain, x, v):
            return _swapped(chain, x, v)
    is_cheap = sum(map(len, [link, *chain.moving.values()])) <= _CHEAP_TOWER
    if not insist and (is_rational or not is_cheap):
        return None
    options = []
    for v in rivals:
        try:
            found = rearranged(chain, [x], free_variables(chain, [x]) - {v} | {x}, first=hidden)
        except TooLargeError:
            if insist:
                raise
            continue
        if found is not None and found.degree <= chain.degree:
            return found
        options += [found] if found and insist else []
    return min(options, key=lambda option: option.degree, default=None)


def _depends(chain: Chain, x: int, v: int) -> bool:
    """Tell whether `v` really occurs: numerator and denominator may share an algebraic factor."""
    link = chain.links[x]
    if not support(link) & chain.tower.keys():
        return True
    lead = initial(link, x)
    return not chain.vanishes(link.derivative(v) * lead - link * lead.derivative(v))


def _swapped(chain: Chain, x: int, v: int) -> Chain:
    """Solve the link of `x` for `v`, in which it is linear too."""
    link = chain.solved[x]
    result = Chain(chain.constants)
    for t, p in chain.moving.items():
        changed = result.tidy(t, result.reduce(remainder(p, link, v))) if occurs(v, p) else p
        result = Chain({**result.tower, t: changed})
    stale = {y: remainder(p, link, v) for y, p in chain.solved.items() if y != x and occurs(v, p)}
    same = {y: p for y, p in chain.solved.items() if y != x and y not in stale}
    return Chain(result.tower, same).solving([(v, link), *stale.items()])


def rearranged(
    chain: Chain,
    also: Collection[int],
    free: Collection[int],
    *,
    first: Collection[int] = (),
    known: Sequence[Poly] = (),
) -> Chain | None:
    """Triangulate the tower and the links of `also` anew, over the field of `free`.

    Args:
        chain: The variety.
        also: Variables outside the tower that may enter it or become free.
        free: The variables that are to be free among all these.
        first: Variables to keep out of the others' links.
        known: More polynomials that vanish on the variety.

    Returns:
        The same variety, or None if the variables in `free` are not independent on it.
    """
    core = {**chain.tower, **{x: chain.links[x] for x in also}}
    initials = [[initial(link, x)] for x, link in core.items()]
    system = System([*core.values(), *known], initials, len(core))
    variables = frozenset().union(*map(support, core.values()))
    order = [set(first) - chain.constants.keys(), variables - chain.constants.keys()]
    found = next(decompose(system, generic=free, order=order), None)
    return found and found.solving((x, p) for x, p in chain.solved.items() if x not in core)
