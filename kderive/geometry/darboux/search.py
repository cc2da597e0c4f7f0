"""Finding a proved Darboux chart."""

import time
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby

import sympy as sp
from sympy.core.relational import Relational

from kderive.algebra.real import substitute
from kderive.algebra.timelimit import within
from kderive.algebra.zero import DEFAULT_TIMEOUT
from kderive.errors import ProofError, TimeLimitError
from kderive.geometry import tensors
from kderive.geometry.blocks import Block, blocks_of, central_coordinates
from kderive.geometry.calculus.groups import renamed
from kderive.geometry.calculus.region import NONNEGATIVE, NONZERO, Region
from kderive.geometry.calculus.sampling import points
from kderive.geometry.calculus.tidy import size
from kderive.geometry.chart import Chart
from kderive.geometry.darboux.assemble import INVERSION_SECONDS, assemble
from kderive.geometry.darboux.methods import METHODS, Method
from kderive.geometry.darboux.separability import has_additive_noise, pairs_to_swap
from kderive.geometry.normalform import DarbouxMap
from kderive.geometry.structure import Structure

_ENOUGH_CHOICES = 3  # from one method, once one of them is flawless
_SHARE_OF_TIME = 0.45  # for one method or one proof, so that a slow one leaves time for the others


def find_chart(
    structure: Structure,
    *,
    hamiltonians: Iterable[sp.Expr] = (),
    timeout: float | None = DEFAULT_TIMEOUT,
) -> Chart:
    """Find a Darboux chart and prove it.

    Among the charts found it prefers a wide domain, then a closed-form inverse, then separable
    Hamiltonians, then additive noise, then short formulas.

    Args:
        structure: The structure.
        hamiltonians: The drift's Hamiltonian and then the noises', if they are known.
        timeout: Seconds for the whole search. None sets no limit.

    Raises:
        ProofError: If no chart is found. The message says what was tried.
        TimeLimitError: If the time runs out first.
    """
    functions = tuple(hamiltonians)

    def search() -> Chart:
        clock = _Clock(timeout)
        _refuse_if_impossible(structure, clock)
        found, conditions = _map_by_blocks(structure, functions, clock)
        chart = _oriented_chart(structure, found, conditions, functions)
        structure.check_darboux(chart, timeout=None).require()
        return chart

    try:
        return within(timeout, search)
    except TimeLimitError as error:
        raise TimeLimitError(
            f"the search for a Darboux map gave {error}. Allow more with "
            f"find_darboux(timeout=...), or {_HOW_TO_SUPPLY}"
        ) from None


_HOW_TO_SUPPLY = (
    "supply one as System(..., darboux=[P1, ..., Q1, ..., Casimirs...]), "
    "which Structure.check_darboux tests"
)


class _Clock:
    """Shares out the time limit."""

    def __init__(self, timeout: float | None) -> None:
        self._end = None if timeout is None else time.monotonic() + timeout

    def share(self) -> float | None:
        return self._end and max(self._end - time.monotonic(), 0.01) * _SHARE_OF_TIME


def _refuse_if_impossible(structure: Structure, clock: _Clock) -> None:
    if structure.kind == "K":
        structure._require_full_rank()
    seconds = clock.share()
    verdict = structure.check_jacobi(timeout=seconds and seconds / 3)
    if verdict.status == "refuted":
        raise ProofError(f"there is no Darboux map without the Jacobi identity\n{verdict}", verdict)


def _map_by_blocks(
    structure: Structure, hamiltonians: Sequence[sp.Expr], clock: _Clock
) -> tuple[DarbouxMap, list[Relational]]:
    """Join the best map of each block. Equal blocks, such as a lattice's sites, share a search."""
    terms = defaultdict(list)
    for r, H in enumerate(hamiltonians):
        for term in sp.Add.make_args(H):
            for symbol in term.free_symbols:
                terms[symbol].append((r, term))
    searches: dict[Block, _BlockSearch] = {}
    pairs, casimirs, conditions = [], [], []
    for block, names in blocks_of(structure):
        search = searches.setdefault(block, _BlockSearch(block, clock))
        own = {item for x in block.coordinates for item in terms[names[x]]}
        chart = search.best(tensors.collect(own), names)
        forward = [substitute(f, names) for f in chart.forward]
        pairs += zip(forward[: chart.pairs], forward[chart.pairs :], strict=False)
        casimirs += forward[2 * chart.pairs :]
        conditions += renamed(block.region.relations(), names)
    return DarbouxMap(tuple(pairs), (*casimirs, *central_coordinates(structure))), conditions


def _oriented_chart(
    structure: Structure,
    found: DarbouxMap,
    conditions: Sequence[Relational],
    hamiltonians: Sequence[sp.Expr],
) -> Chart:
    """Build the chart, with P and Q exchanged in those pairs where that separates them."""

    def chart_of(psi: DarbouxMap) -> Chart:
        taken = [*structure.parameters, *hamiltonians]
        return assemble(
            structure.coordinates,
            psi.forward,
            len(psi.pairs),
            taken,
            conditions=conditions,
            timeout=INVERSION_SECONDS,
        )

    chart = chart_of(found)
    if chart.inverse is None or not (swaps := pairs_to_swap(chart, hamiltonians)):
        return chart
    pairs = list(found.pairs)
    for k in swaps:
        P, Q = pairs[k]
        pairs[k] = (-Q, P) if Q.could_extract_minus_sign() else (Q, -P)
    return chart_of(found._replace(pairs=tuple(pairs)))


class _BlockSearch:
    """Runs the methods on one block, round by round, and proves candidates as they are needed."""

    def __init__(self, block: Block, clock: _Clock) -> None:
        self._block, self._clock = block, clock
        self._rounds = (list(group) for _, group in groupby(METHODS, lambda m: m.round))
        self._charts: dict[Chart, Method] = {}
        self._proved: dict[Chart, bool] = {}
        self._notes: dict[Method, str] = {}

    def best(self, hamiltonians: tensors.Vector, names: dict[sp.Symbol, sp.Symbol]) -> Chart:
        """Return the best proved chart, given the terms of each Hamiltonian in this block."""
        while not any(c.inverse is not None and self._is_proved(c) for c in self._ranked()):
            if (methods := next(self._rounds, None)) is None:
                break
            for method in methods:
                self._run(method)
        for _, equals in groupby(self._ranked(), self._defects):
            charts = list(equals)
            if len(charts) > 1 and hamiltonians:
                charts.sort(key=partial(_awkwardness, hamiltonians, names))
            if chart := next(filter(self._is_proved, charts), None):
                return chart
        where = ", ".join(names[x].name for x in self._block.coordinates)
        tried = "".join(f"\n  - {m.description}{self._notes.get(m, '')}" for m in METHODS)
        raise ProofError(
            f"found no Darboux map for the coordinates ({where}). Tried:{tried}\n"
            f"If you know a map, {_HOW_TO_SUPPLY}"
        )

    def _run(self, method: Method) -> None:
        block = self._block

        def collect() -> None:
            seen = {chart.forward for chart in self._charts}
            for found in method.candidates(block):
                if len(found.forward) == block.size and found.forward not in seen:
                    seen.add(found.forward)
                    chart = assemble(
                        block.coordinates,
                        found.forward,
                        len(found.pairs),
                        (),
                        conditions=block.region.relations(),
                        timeout=INVERSION_SECONDS,
                    )
                    self._charts[chart] = method
                    own = [c for c, source in self._charts.items() if source == method]
                    if len(own) >= _ENOUGH_CHOICES and any(not any(self._defects(c)) for c in own):
                        return

        try:
            within(self._clock.share(), collect)
        except TimeLimitError:
            self._notes[method] = " (ran out of time)"

    def _is_proved(self, chart: Chart) -> bool:
        if chart not in self._proved:
            block = self._block
            matrix = tensors.as_matrix(tensors.rows_of(dict(block.entries)), block.size, block.size)
            structure = Structure(block.coordinates, **{block.kind: matrix})
            self._proved[chart] = not _is_void(chart) and bool(
                structure.check_darboux(chart, timeout=self._clock.share())
            )
            self._notes.setdefault(self._charts[chart], " (gave a map that could not be proved)")
        return self._proved[chart]

    def _ranked(self) -> list[Chart]:
        def cost(chart: Chart) -> tuple[object, ...]:
            return *self._defects(chart), len(chart.image), sum(map(size, chart.forward))

        return sorted(self._charts, key=cost)

    def _defects(self, chart: Chart) -> tuple[int, ...]:
        """Count what is wrong with a chart, the worst first."""
        sides = walls = axes = values = 0
        for expr, signs in Region(chart.domain).facts:
            possible = self._block.region.signs(expr)
            if possible <= signs:
                continue
            if not self._block.varies(expr):
                values += 1
            elif possible <= NONNEGATIVE:
                axes += 1
            elif signs == NONZERO:
                walls += 1
            else:
                sides += 1
        unevaluated = any(f.has(sp.Integral) for f in chart.forward)
        return unevaluated, 2 * sides + walls, chart.inverse is None, axes, values


def _is_void(chart: Chart) -> bool:
    """Tell whether no point of the chart's domain can be found: a proof there would be empty."""
    return next(points(Region(chart.domain), chart.forward), None) is None


def _awkwardness(
    hamiltonians: tensors.Vector, names: dict[sp.Symbol, sp.Symbol], chart: Chart
) -> tuple[bool, bool]:
    if chart.inverse is None:
        return True, True
    variables = {w: sp.Dummy(w.name, real=True) for w in chart.variables}
    own = replace(
        chart,
        coordinates=tuple(names[x] for x in chart.coordinates),
        variables=tuple(variables.values()),
        inverse=tuple(substitute(x, names | variables) for x in chart.inverse),
        image=renamed(chart.image, names | variables),
    )
    noise = [H for r, H in hamiltonians.items() if r > 0]
    return pairs_to_swap(own, list(hamiltonians.values())) is None, not has_additive_noise(
        own, noise
    )
