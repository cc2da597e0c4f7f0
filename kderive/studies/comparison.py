"""Errors of several schemes and step sizes against a reference on the same noise."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

from kderive.errors import InputError, unknown_name
from kderive.studies import runs
from kderive.studies.arguments import Array, Counts, count_steps, real
from kderive.studies.brownian import PATHS_PER_STREAM, BrownianPaths, stream
from kderive.studies.estimates import jackknife_error, jackknife_means
from kderive.studies.observables import Observable, Observables, coordinates_of, observables_of
from kderive.studies.problem import (
    Params,
    Problem,
    Scheme,
    Schemes,
    load,
    load_all,
    pose,
    strong_order,
    weak_order,
)
from kderive.studies.progress import Advance, Progress, tracking
from kderive.studies.reference import most_accurate, name_of
from kderive.studies.tables import show_step

ExactSolution = Callable[[Array, float, Array], Any]
Reference = Scheme | ExactSolution | None

KINDS = ("L1", "L2", "weak")
_GROUPS = PATHS_PER_STREAM  # path k is tallied in group k mod this, so memory is bounded
_MAX_DOUBLES = 2**28


def kind_index(kind: str) -> int:
    """Return the place of "L1", "L2" or "weak" in `KINDS`."""
    if kind not in KINDS:
        raise unknown_name("kind of error", kind, KINDS)
    return KINDS.index(kind)


def prepare(
    schemes: Schemes,
    reference: Any,
    z0: Any,
    paths: Any,
    params: Params | None,
    span: tuple[float, float],
    h: float,
) -> tuple[dict[str, ModuleType], Any, Problem]:
    """Return the modules by name, the reference (a module or a function) and their problem.

    `span` and the finest step size `h` serve to choose a reference where none is given.
    """
    modules = load_all(schemes)
    if callable(reference):
        return modules, reference, pose(modules.values(), z0, paths, params)
    given = [] if reference is None else [load(reference, "reference")]
    problem = pose([*modules.values(), *given], z0, paths, params)
    return modules, given[0] if given else most_accurate(modules, problem, span, h), problem


def fine_noise(
    reference: Any,
    problem: Problem,
    span: tuple[float, float],
    sizes: Array,
    h_reference: Any,
    seed: int | None,
) -> BrownianPaths:
    """Return the noise on the reference's steps, into which those of every size divide."""
    t0, t_end = span
    levels = [count_steps(t0, t_end, h) for h in sizes.tolist()]
    exact = callable(reference)
    # A module also runs at twice the fine step, to measure its own error.
    unit = runs.common_grid(levels) * (1 if exact else 2)
    if h_reference is None:
        refinement = 1 if exact else 16 if (strong_order(reference) or 0) >= 1 else 64
        steps = unit * -(-refinement * max(levels) // unit)
    elif (steps := count_steps(t0, t_end, real(h_reference, "h_reference"))) % unit:
        raise InputError(
            f"every h must be {'a' if exact else 'an even'} multiple of h_reference = "
            f"{h_reference}, got {sizes.tolist()}"
        )
    return BrownianPaths(
        t_end, (t_end - t0) / steps, paths=problem.paths, noises=problem.noises, seed=seed, t0=t0
    )


class Tally:
    """Sums of one run's errors at each saved time, by groups of paths."""

    def __init__(self, paths: int, times: int, observables: int) -> None:
        groups = min(paths, _GROUPS)
        self.counts = np.zeros((groups, times, 1))
        self.sums = np.zeros((groups, times, 2 + observables))
        self.largest = np.zeros(times)
        self.failed = np.zeros(times, dtype=np.int64)
        self.seconds = 0.0

    def add(self, z: Array, truth: Array, differences: Array, norm: float) -> None:
        """Add states of shape (times, paths, n), and the differences of their observables."""
        failed = np.isnan(z[..., 0])
        valid = ~failed & ~np.isnan(truth[..., 0])
        with np.errstate(all="ignore"):
            distance = np.where(valid, np.linalg.norm(z - truth, ord=norm, axis=-1), 0)
            terms = np.dstack([distance, distance**2, np.where(valid[..., None], differences, 0)])
            for first in range(0, z.shape[1], _GROUPS):
                part = terms[:, first : first + _GROUPS].swapaxes(0, 1)
                self.sums[: len(part)] += part
                self.counts[: len(part), :, 0] += valid[:, first : first + _GROUPS].T
        self.failed += failed.sum(axis=1)
        self.largest = np.maximum(self.largest, distance.max(axis=1))

    def errors(self) -> tuple[Array, Array, Array]:
        """Return the errors, of shape (times, kinds), their standard errors and replicates."""
        means, left_out = jackknife_means(self.sums, self.counts)
        errors, replicates = _errors_of(means), _errors_of(left_out)
        standard = jackknife_error(replicates)
        # The norm of a mean that is lost in noise varies less than the mean does.
        with np.errstate(all="ignore"):
            standard[:, 2] = np.linalg.norm(jackknife_error(left_out[..., 2:]), axis=-1)
        return errors, standard, replicates

    def shares(self) -> Array:
        """Return the worst path's share of the sum of squared errors, at each time."""
        with np.errstate(all="ignore"):
            return self.largest**2 / self.sums[..., 1].sum(axis=0)


def _errors_of(means: Array) -> Array:
    with np.errstate(all="ignore"):
        weak = np.linalg.norm(means[..., 2:], axis=-1)
        return np.stack([means[..., 0], np.sqrt(means[..., 1]), weak], axis=-1)


@dataclass(frozen=True, eq=False)
class Comparison:
    """What `compare` measured.

    Attributes:
        tallies: One for each run.
        description: The reference, the paths and the seed, in words.
        reference_error: An estimate of shape (times, kinds), at least that of rounding.
        reference_failed: How many of the reference's paths had failed by each time.
        is_improvable: Where `reference_error` is above rounding, so that a better one would help.
    """

    tallies: list[Tally]
    description: str
    reference_error: Array
    reference_failed: Counts
    is_improvable: Any = False


def compare(
    trials: Sequence[runs.Run],
    reference: Any,
    problem: Problem,
    noise: BrownianPaths,
    *,
    modules: Mapping[str, ModuleType],
    observables: Observables | None,
    norm: float,
    progress: Progress,
) -> Comparison:
    """Run the trials, which all save at the same times, beside the reference."""
    if norm not in (1, 2, math.inf):
        raise InputError(f"norm must be 1, 2 or math.inf, got {norm!r}")
    tested = (
        coordinates_of(problem) if observables is None else observables_of(observables, problem)
    )
    assert trials[0].saved is not None
    saved = trials[0].saved * (noise.steps // trials[0].steps)
    times = noise.t0 + noise.h * saved
    everything = list(trials)
    if not callable(reference):
        everything += [runs.Run(reference, noise.steps // r, saved // r) for r in (2, 1)]
    _check_memory(len(everything) * len(saved), problem, tested)
    tallies = [Tally(problem.paths, len(saved), len(tested)) for _ in everything]
    scales = np.zeros((len(saved), len(KINDS)))

    with tracking("Comparing", runs.total_work(everything, problem), progress) as advance:
        for block in runs.blocks(problem):
            part = problem.select(block)
            states = _saved_states(everything, tallies, problem, noise, block, advance)
            exact = callable(reference)
            truth = _exact_states(reference, part, noise, block, saved) if exact else states[-1]
            expected = _observe(tested, truth, times, part)
            scales += _sizes(truth, expected) / problem.paths
            for tally, z in zip(tallies, states, strict=True):
                with np.errstate(invalid="ignore"):
                    differences = _observe(tested, z, times, part) - expected
                tally.add(z, truth, differences, norm)

    rounding = 4 * np.finfo(float).eps * math.sqrt(noise.steps) * scales
    sample = f"{problem.paths:,} path{'s' * (problem.paths > 1)}"
    sample += f", seed {noise.seed}" if problem.noises else ""
    if callable(reference):
        failed = np.zeros(len(saved), dtype=np.int64)
        return Comparison(tallies, f"{sample}, against the exact solution", rounding, failed)
    *tallies, doubled, finest = tallies
    against = f"{sample}, against {name_of(reference, modules)} at h = {show_step(noise.h)}"
    own_error = np.maximum(doubled.errors()[0] / _contractions(reference), rounding)
    return Comparison(tallies, against, own_error, finest.failed, own_error > rounding)


def failure_notes(failed: int, reference_failed: int) -> list[str]:
    """Say that errors leave out failed paths, if any failed."""
    notes = ["Errors leave out the paths that failed, so they flatter a scheme that lost some."]
    lost = f"The reference failed on {reference_failed:,} path(s), which every row leaves out."
    return notes * bool(failed) + [lost] * bool(reference_failed)


def _check_memory(records: int, problem: Problem, observables: Sequence[Observable]) -> None:
    width = min(problem.paths, 2 * _GROUPS)
    if records * width * (len(problem.coordinates) + len(observables) + 3) > _MAX_DOUBLES:
        raise InputError(
            f"{records:,} combinations of scheme, step size and time would take over 2 GiB; "
            "compare fewer at once"
        )


def _saved_states(
    everything: Sequence[runs.Run],
    tallies: Sequence[Tally],
    problem: Problem,
    noise: BrownianPaths,
    block: slice,
    advance: Advance,
) -> Array:
    shape = (len(everything), len(tallies[0].failed), *problem.select(block).starts.shape)
    states = np.empty(shape)
    for piece in runs.march(everything, problem, noise, block, advance):
        states[piece.run, piece.rows] = piece.z
        tallies[piece.run].seconds += piece.seconds
    return states


def _exact_states(
    solution: ExactSolution, part: Problem, noise: BrownianPaths, block: slice, saved: Counts
) -> Array:
    states, done = [], 0
    W = np.zeros((1, part.paths, part.noises))
    for [(dW, _)] in stream(noise, block, [noise.steps], levy_area=False):
        W = W[-1] + np.cumsum(dW, axis=0)
        for step in saved[(saved > done) & (saved <= done + len(dW))].tolist():
            z = np.asarray(solution(part.starts, noise.t0 + step * noise.h, W[step - done - 1]))
            if z.shape != part.starts.shape or z.dtype.kind != "f" or not np.isfinite(z).all():
                raise InputError(
                    "reference(z0, t, W) must return finite real states of z0's shape "
                    f"{part.starts.shape}, got {z.dtype} of shape {z.shape}"
                )
            states.append(z)
        done += len(dW)
    return np.array(states)


def _observe(observables: Sequence[Observable], z: Array, times: Array, part: Problem) -> Array:
    return np.dstack([observable(z, times[:, None], part) for observable in observables])


def _sizes(truth: Array, expected: Array) -> Array:
    """Sum the sizes of what each kind of error compares, which set the level of rounding."""
    return np.nansum([np.abs(values).max(axis=-1) for values in (truth, truth, expected)], 2).T


def _contractions(reference: ModuleType) -> Array:
    """Return, for each kind, the gap between steps 2h and h over the error at h.

    An error of whole order p may keep its sign as h shrinks, so that the gap is 2ᵖ − 1 times
    it. One of half-integer order has mean zero and is orthogonal to the gap: √(4ᵖ − 1).
    """
    strong, weak = strong_order(reference) or 0.5, weak_order(reference) or 1
    pathwise = 2**strong - 1 if strong % 1 == 0 else math.sqrt(4**strong - 1)
    return np.array([pathwise, pathwise, 2**weak - 1])
