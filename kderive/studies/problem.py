"""The modules that a study runs, and the paths' starts and parameters."""

import inspect
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

from kderive.codegen import GeneratedModule
from kderive.errors import InputError, KDeriveError, unknown_name
from kderive.geometry import System
from kderive.studies.arguments import Array, reals, whole

Scheme = GeneratedModule | ModuleType
Schemes = Scheme | Sequence[Scheme] | Mapping[str, Scheme]
Params = Mapping[Any, Any]

DEFAULT_PATHS = 1000


def load(scheme: Any, what: str = "a scheme") -> ModuleType:
    """Return the module of what `generate` gave, or an imported one as it is."""
    if isinstance(scheme, GeneratedModule):
        return scheme.load()
    if inspect.ismodule(scheme) and hasattr(scheme, "PATHS_PER_STREAM"):
        return scheme
    shown = repr(scheme) if isinstance(scheme, str) else f"a {type(scheme).__name__}"
    raise InputError(
        f"{what} must be the result of kderive.generate(system, tableau), or a generated module "
        f"that was loaded or imported; got {shown}"
    )


def load_all(schemes: Any) -> dict[str, ModuleType]:
    """Return the modules by their names, which are numbered where they would repeat."""
    if isinstance(schemes, Mapping):
        given = [(str(name), load(scheme)) for name, scheme in schemes.items()]
    else:
        listed = schemes if isinstance(schemes, list | tuple) else [schemes]
        given = [(module.SCHEME or "scheme", module) for module in map(load, listed)]
    if not given:
        raise InputError("a study needs at least one scheme, got none")
    modules: dict[str, ModuleType] = {}
    for stem, module in given:
        name, number = stem, 1
        while name in modules:
            number += 1
            name = f"{stem} ({number})"
        modules[name] = module
    return modules


def strong_order(module: ModuleType) -> float | None:
    """Return the order that the theory predicts for a module's paths."""
    return module.STRONG_ORDER if module.NOISES else module.DETERMINISTIC_ORDER


def weak_order(module: ModuleType) -> float | None:
    """Return the order that the theory predicts for a module's expectations."""
    return module.WEAK_ORDER if module.NOISES else module.DETERMINISTIC_ORDER


@contextmanager
def reporting_input() -> Iterator[None]:
    """Turn a standalone module's complaint about its arguments into kderive's own error."""
    try:
        yield
    except KDeriveError:
        raise
    except ValueError as error:
        raise InputError(str(error)) from None


@dataclass(frozen=True, eq=False)
class Problem:
    """A batch of paths of one system.

    Attributes:
        coordinates: The coordinates' names.
        noises: How many noises the system has.
        paths: How many paths there are.
        z0: The start, of shape (n,) or (paths, n).
        params: Every parameter that has a value: one number, or one for each path.
    """

    coordinates: tuple[str, ...]
    noises: int
    paths: int
    z0: Array
    params: dict[str, Array]

    @property
    def starts(self) -> Array:
        """The start of every path."""
        return np.broadcast_to(self.z0, (self.paths, len(self.coordinates)))

    def blocks(self, width: int) -> Iterator[slice]:
        """Cut the paths into runs of `width`."""
        return (slice(k, min(k + width, self.paths)) for k in range(0, self.paths, width))

    def select(self, paths: slice | Any) -> "Problem":
        """Return the problem of a slice of the paths, or of an array of their indices."""
        count = len(range(self.paths)[paths] if isinstance(paths, slice) else paths)
        z0 = self.z0[paths] if self.z0.ndim > 1 else self.z0
        params = {name: v[paths] if v.ndim else v for name, v in self.params.items()}
        return Problem(self.coordinates, self.noises, count, z0, params)

    def params_of(self, module: ModuleType) -> dict[str, Array]:
        """Return the parameters that `module` has. A tableau's belong to its module alone."""
        return {name: value for name, value in self.params.items() if name in module.PARAMETERS}


def pose(modules: Iterable[ModuleType], z0: Any, paths: Any, params: Params | None) -> Problem:
    """Check that the modules, the start and the parameters belong together.

    Without `paths`, there is one for each row of `z0` or each value of a parameter, or else
    `DEFAULT_PATHS`, or a single one if the system has no noise.
    """
    first, *others = modules
    for other in others:
        if (other.COORDINATES, other.NOISES) != (first.COORDINATES, first.NOISES):
            raise InputError(
                f"the schemes must solve one system, but {_describe(first)} and {_describe(other)}"
            )
    start, n = reals(z0, "z0"), len(first.COORDINATES)
    if start.ndim not in (1, 2) or start.shape[-1] != n or not start.size:
        raise InputError(
            f"z0 must have shape ({n},) or (paths, {n}), with {', '.join(first.COORDINATES)} on "
            f"the last axis; got shape {start.shape}"
        )
    values = _parameters([first, *others], params)
    shapes = {"z0": start.shape[:-1]} | {f"parameter {k!r}": v.shape for k, v in values.items()}
    if paths is None:
        default = DEFAULT_PATHS if first.NOISES else 1
        paths = next((shape[0] for shape in shapes.values() if shape), default)
    paths = whole(paths, "paths")
    for what, shape in shapes.items():
        if shape not in ((), (paths,)):
            raise InputError(
                f"{what} must be given once, or once for each of the {paths} paths; "
                f"got a batch of shape {shape}"
            )
    return Problem(first.COORDINATES, first.NOISES, paths, start, values)


def check_system(system: Any, problem: Problem) -> str:
    """Refuse a system other than the one that the modules solve, and return its time's name."""
    if not isinstance(system, System):
        raise InputError(f"system must be a kderive.System, got a {type(system).__name__}")
    names = tuple(map(str, system.coordinates))
    unknown = [str(name) for name in system.parameters if str(name) not in problem.params]
    if names != problem.coordinates or len(system.noise) != problem.noises:
        raise InputError(
            f"the system has ({', '.join(names)}) with {len(system.noise)} noise(s), but the "
            f"schemes have ({', '.join(problem.coordinates)}) with {problem.noises}; "
            "give the system that they were generated from"
        )
    if unknown:
        raise InputError(
            f"the system's parameter {unknown[0]!r} has no value in the schemes. Give it in "
            "params, or give the system that they were generated from"
        )
    return "t" if system.time is None else str(system.time)


def _parameters(modules: Sequence[ModuleType], params: Any) -> dict[str, Array]:
    if params is not None and not isinstance(params, Mapping):
        raise InputError(f"params must map names to values, got {params!r}")
    values = {str(name): value for name, value in (params or {}).items()}
    known = dict.fromkeys(name for module in modules for name in module.PARAMETERS)
    for name in values:
        if name not in known:
            raise unknown_name("parameter", name, known)
    for name in known:
        defaults = {module.PARAMETERS.get(name) for module in modules} - {None}
        if name not in values and len(defaults) > 1:
            raise InputError(
                f"the schemes must solve one system, but their defaults for {name!r} are "
                f"{sorted(defaults)}; give its value in params"
            )
        if defaults:
            values.setdefault(name, defaults.pop())
    return {name: reals(value, f"parameter {name!r}") for name, value in values.items()}


def _describe(module: ModuleType) -> str:
    return f"{module.SCHEME} has ({', '.join(module.COORDINATES)}) with {module.NOISES} noise(s)"
