"""A symplectic or Poisson structure, and the proofs about it."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain
from time import monotonic
from typing import TYPE_CHECKING, Any

import sympy as sp

from kderive.algebra.calculus import Differentiator
from kderive.algebra.exact import Exact, items
from kderive.algebra.frozen import Frozen, FrozenMapping
from kderive.algebra.real import specialised, substitute
from kderive.algebra.timelimit import within
from kderive.algebra.verdict import Verdict
from kderive.algebra.zero import DEFAULT_TIMEOUT, check_zero, proves_all_zero
from kderive.algebra.zero.domain import Domain
from kderive.algebra.zero.seams import STEPS, motion_of_seams
from kderive.errors import InputError, ProofError, TimeLimitError
from kderive.geometry import inputs, skew, tensors
from kderive.geometry.mapcheck import DarbouxCheck
from kderive.geometry.tensors import Skew

if TYPE_CHECKING:
    from kderive.geometry.chart import Chart

_MOMENT = 0.01


class Structure(Frozen):
    """A two-form K(z), or a Poisson matrix B(z), in given coordinates. Where both exist, B = K⁻¹.

    Only the shape and skew-symmetry are checked here; `check_jacobi` proves the rest.

    Args:
        coordinates: The symbols of the state, or their names. All symbols count as real.
        K: The matrix of the two-form, as nested lists, an array or a SymPy matrix.
        B: The Poisson matrix, in place of K. It may be degenerate.

    Attributes:
        coordinates: The symbols of the state.
        kind: "K" or "B", whichever was given.

    >>> x, y = sp.symbols("x y", positive=True)
    >>> structure = Structure([x, y], K=[[0, -1 / (x * y)], [1 / (x * y), 0]])
    >>> structure.bracket(x, y)
    x*y
    >>> structure.check_darboux([sp.log(y), sp.log(x)]).status
    'proved'
    """

    _fields = ("coordinates", "kind", "_entries")
    coordinates: tuple[sp.Symbol, ...]
    kind: str
    _entries: Skew

    def __init__(self, coordinates: Iterable[Any], *, K: Any = None, B: Any = None) -> None:
        if (K is None) == (B is None):
            raise InputError("give exactly one of K (the two-form) and B (the Poisson matrix)")
        kind, matrix = ("B", B) if K is None else ("K", K)
        listed = items(coordinates, "coordinates")
        given = inputs.matrix_entries(matrix, len(listed), kind)
        names = inputs.names_in([*listed, *given.values()])
        symbols = inputs.read_coordinates(listed, names)
        entries = FrozenMapping(inputs.read_skew(given, names, kind).items())
        vars(self).update(coordinates=symbols, kind=kind, _entries=entries)

    @cached_property
    def parameters(self) -> tuple[sp.Symbol, ...]:
        """The other symbols in the matrix, in order of name."""
        return self._parameters_of(self._entries.values())

    @cached_property
    def rank(self) -> int:
        """The rank of the matrix at a generic point, for generic parameters. It is exact."""
        return skew.rank(self._entries)

    @cached_property
    def K(self) -> sp.ImmutableMatrix:
        """The matrix of the two-form. A degenerate B has none, which is an `InputError`."""
        return self._as_matrix(self._entries if self.kind == "K" else self._inverse)

    @cached_property
    def B(self) -> sp.ImmutableMatrix:
        """The Poisson matrix. A singular K has none, which is an `InputError`."""
        return self._as_matrix(self._poisson)

    def bracket(self, F: Exact, G: Exact) -> sp.Expr:
        """Return the Poisson bracket {F, G} = ∇Fᵀ B ∇G."""
        functions = inputs.read_functions({"F": F, "G": G}, self._symbols)
        left, right = map(Differentiator(self.coordinates).gradient, functions)
        return tensors.dot(left, tensors.times(self._poisson_rows, right))

    def check_jacobi(self, *, timeout: float | None = DEFAULT_TIMEOUT) -> Verdict:
        """Check the Jacobi identity: K is closed, or the bracket of B is a Lie bracket.

        >>> x, y, z, a = sp.symbols("x y z a")
        >>> verdict = Structure([x, y, z], B=[[0, 1, a * x], [-1, 0, y], [-a * x, -y, 0]]
        ...     ).check_jacobi()
        >>> verdict.status, verdict.holds_if
        ('refuted', ({a: -1},))
        """

        def residuals() -> Iterator[tuple[str, sp.Expr]]:
            if self.kind == "B" and tensors.is_polynomial_poisson(self._entries, self.coordinates):
                return
            cyclic_sums = tensors.exterior_derivative if self.kind == "K" else tensors.jacobiator
            for triple, residual in cyclic_sums(self._entries, self._calculus()).items():
                yield f"the cyclic sum for {self._label(triple)}", residual

        return self._check(residuals(), f"{self.kind} meets the Jacobi identity", [], timeout)

    def check_darboux(
        self,
        psi: "Sequence[Exact] | Chart",
        *,
        domain: Iterable[sp.Basic] = (),
        timeout: float | None = DEFAULT_TIMEOUT,
    ) -> Verdict:
        """Check that ψ = (P, Q) is a Darboux map: ∇ψᵀ J ∇ψ = K, or ∇ψ B ∇ψᵀ = J⁻¹.

        For a degenerate B, ψ = (P, Q, Casimirs), and the Casimirs must be independent. If the
        map gives a multiple of K or has its components out of order, the hint spells out the fix.

        Args:
            psi: One function for each coordinate, or a `Chart`, which brings its own domain.
            domain: Inequalities, such as `x > 0`, that narrow where the identity is claimed.
            timeout: Seconds after which the verdict is "undecided". None sets no limit.
        """
        conditions = (*items(domain, "domain"), *getattr(psi, "domain", ()))
        size = len(self.coordinates)
        functions = inputs.read_map(getattr(psi, "forward", psi), size, self._symbols, "the map")
        inputs.names_in([*self._symbols, *functions, *conditions])
        claim = f"the map is a Darboux map of {self.kind}"
        test, start = DarbouxCheck(self, functions, conditions), monotonic()
        verdict = self._check(test.residuals(), claim, functions, timeout, conditions)
        left = _time_left(timeout, start)
        if verdict.status == "refuted":
            try:
                return within(left, lambda: test.explain(verdict))
            except (TimeLimitError, ProofError):
                return replace(verdict, holds_if=())
        try:
            return verdict and within(left, lambda: test.require_independence(verdict))
        except (TimeLimitError, ProofError) as error:
            return Verdict("undecided", claim, "the independence of the Casimirs", hint=str(error))

    def check_casimir(self, C: Exact, *, timeout: float | None = DEFAULT_TIMEOUT) -> Verdict:
        """Check that B ∇C = 0, so that every flow of this structure keeps C constant."""
        [casimir] = inputs.read_functions({"C": C}, self._symbols)

        def residuals() -> Iterator[tuple[str, sp.Expr]]:
            for i, residual in self._field(casimir).items():
                yield f"the bracket {{{self.coordinates[i]}, C}}", residual

        start = monotonic()
        verdict = self._check(residuals(), f"{casimir} is a Casimir", [casimir], timeout)
        steps = sp.ordered(casimir.atoms(*STEPS))
        crossings = motion_of_seams(steps, self._field, Domain([]))
        if verdict and not proves_all_zero(crossings, timeout=_time_left(timeout, start)):
            hint = "its gradient passes, but it may jump where a flow crosses one of its steps"
            return replace(verdict, status="undecided", hint=hint)
        return verdict

    def check_map(
        self, phi: Sequence[Exact], *, timeout: float | None = DEFAULT_TIMEOUT
    ) -> Verdict:
        """Check that φ keeps the structure: ∇φᵀ K(φ) ∇φ = K, or ∇φ B ∇φᵀ = B(φ).

        >>> p, q, h = sp.symbols("p q h")
        >>> Structure([p, q], K=[[0, 1], [-1, 0]]).check_map([p - h * sp.sin(q), q]).status
        'proved'
        """
        image = inputs.read_map(phi, len(self.coordinates), self._symbols, "the map")

        def residuals() -> Iterator[tuple[str, sp.Expr]]:
            point = dict(zip(self.coordinates, image, strict=True))
            moved = {pair: substitute(entry, point) for pair, entry in self._entries.items()}
            gradients = list(map(self._calculus().gradient, image))
            if self.kind == "K":
                sides = tensors.congruence(moved, dict(enumerate(gradients))), self._entries
            else:
                sides = tensors.congruence(self._entries, tensors.transpose(gradients)), moved
            for pair, residual in tensors.difference(*sides).items():
                yield f"the change in {self.kind} at {self._label(pair)}", residual

        return self._check(residuals(), f"the map preserves {self.kind}", image, timeout)

    def find_darboux(self, *, timeout: float | None = DEFAULT_TIMEOUT) -> "Chart":
        """Find a Darboux map and prove it. If none is found, the error says what was tried."""
        from kderive.geometry.darboux import find_chart

        return find_chart(self, timeout=timeout)

    def find_casimirs(self, *, timeout: float | None = DEFAULT_TIMEOUT) -> list[sp.Expr]:
        """Find independent Casimirs and prove them."""
        from kderive.geometry.casimirs import find_casimirs

        return find_casimirs(self, timeout=timeout)

    def __repr__(self) -> str:
        rows = self._as_matrix(self._entries).tolist()
        return f"Structure({list(self.coordinates)}, {self.kind}={rows})"

    def __str__(self) -> str:
        lines = [f"  {self.kind}{self._label(pair)} = {v}" for pair, v in self._entries.items()]
        return "\n".join([f"Structure in {self._label(range(len(self.coordinates)))}", *lines])

    def _latex(self, printer: Any) -> str:
        point, matrix = printer._print(self.coordinates), self._as_matrix(self._entries)
        return f"{self.kind}{point} = {printer._print(matrix)}"

    def _repr_latex_(self) -> str:
        return f"$\\displaystyle {sp.latex(self)}$"

    @property
    def _symbols(self) -> tuple[sp.Symbol, ...]:
        return (*self.coordinates, *self.parameters)

    @cached_property
    def _inverse(self) -> Skew:
        self._require_full_rank()
        return skew.inverse(self._entries)

    @property
    def _poisson(self) -> Skew:
        return self._entries if self.kind == "B" else self._inverse

    @cached_property
    def _poisson_rows(self) -> tensors.Rows:
        return tensors.rows_of(self._poisson)

    def _require_full_rank(self) -> None:
        if self.rank < len(self.coordinates):
            advice = {
                "K": "It defines no equations of motion; for a degenerate structure, give B",
                "B": "Work with B and its Casimirs",
            }
            raise InputError(
                f"{self.kind} is singular, with rank {self.rank} in {len(self.coordinates)} "
                f"coordinates, so it has no inverse. {advice[self.kind]}"
            )

    def _as_matrix(self, entries: Skew) -> sp.ImmutableMatrix:
        size = len(self.coordinates)
        return tensors.as_matrix(tensors.rows_of(entries), size, size)

    def _calculus(self) -> Differentiator:
        return Differentiator(self.coordinates, strict=True)

    def _field(self, H: sp.Expr) -> tensors.Vector:
        return tensors.times(self._poisson_rows, self._calculus().gradient(H))

    def _label(self, indices: Iterable[int]) -> str:
        return f"({', '.join(self.coordinates[i].name for i in indices)})"

    def _parameters_of(self, expressions: Iterable[sp.Expr]) -> tuple[sp.Symbol, ...]:
        state = set(self.coordinates)
        return tuple(s for s in inputs.names_in(expressions).values() if s not in state)

    def _check(
        self,
        residuals: Iterable[tuple[str, sp.Expr]],
        claim: str,
        functions: Sequence[sp.Expr],
        timeout: float | None,
        domain: Sequence[sp.Basic] = (),
        time: sp.Symbol | None = None,
    ) -> Verdict:
        """Test residuals that were made from the matrix and from `functions`."""
        # The derivative of log(-1 - x²) is real although the function never is. As 0·f is zero
        # only where f is defined, this keeps such a function from passing.
        real = (
            (f"the function {f}", sp.Mul(0, f, evaluate=False))
            for f in functions
            if any(not (n.is_Pow and n.exp.is_Integer) for n in f.atoms(sp.Function, sp.Pow))
        )
        given = [*self._entries.values(), *functions]
        parameters = [p for p in self._parameters_of([*self.parameters, *functions]) if p != time]
        try:
            verdict = check_zero(
                chain(residuals, real),
                claim,
                timeout=timeout,
                domain=domain,
                variables=self.coordinates,
                parameters=parameters,
                given=given,
            )
        except ProofError as error:
            return Verdict("undecided", claim, hint=str(error))
        usable = [values for values in verdict.holds_if if specialised(given, values) is not None]
        return replace(verdict, holds_if=tuple(usable))


def _time_left(timeout: float | None, start: float) -> float | None:
    return None if timeout is None else max(timeout - (monotonic() - start), _MOMENT)
