"""A user's own source solver and estimator, and its adapter to `Method`."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any

import basix
import numpy as np
import ufl
from dolfinx import cpp, fem
from ufl.algorithms import extract_arguments, extract_coefficients
from ufl.algorithms.analysis import extract_constants

from eigcluster._discretizations import elements
from eigcluster._discretizations.level import Level
from eigcluster._discretizations.methods.method import Method, Resolvents
from eigcluster._discretizations.methods.source import SourceProblem
from eigcluster._domains.simplices import positive_degree
from eigcluster._domains.triangulation import cell_dofs
from eigcluster._errors import InputError
from eigcluster._parallel.cache import compile_expression
from eigcluster._parallel.failures import meet, shared_errors


class Discretization(ABC):
    """A way to solve the source problem and estimate its error. Pass an instance as ``method=``.

    Fill in `resolvent`. The solver supplies the filter, the iteration, the cluster's estimator,
    the error bars and the refinement.
    """

    @property
    def name(self) -> str:
        """What a result calls its ``method``; by default the name of the class."""
        return type(self).__name__

    @abstractmethod
    def resolvent(
        self, source: SourceProblem, z: complex
    ) -> AbstractContextManager[Callable[[fem.Function], tuple[fem.Function, Any]]]:
        """Prepare to solve at the pole z, and free what that takes on exit. Collective.

        Write it as a generator under ``contextlib.contextmanager``. It yields a collective function
        that takes f in ``source.space`` and returns two things, both linear in f:

        - the approximate solution, a function in ``source.space``;
        - its error estimator, a UFL expression of any shape, whose L2 norm on a cell is that
          cell's indicator.

        Both are read at once, so the next call may overwrite them.
        """


class Plugged(Method):
    """The `Method` of a `Discretization`."""

    def __init__(self, discretization: Discretization) -> None:
        self.discretization, self.name = discretization, str(discretization.name)

    @contextmanager
    def resolvents(self, level: Level, poles: np.ndarray) -> Iterator[Resolvents]:
        mesh, source = level.triangulation, SourceProblem(level)
        degree = positive_degree(mesh.dim, 2 * level.degree + 2)
        points, weights = basix.make_quadrature(level.element.cell_type, degree)
        volume = abs(ufl.JacobianDeterminant(mesh.mesh))
        owned = cell_dofs(source.space)[: mesh.num_cells]

        def call(solve: Any, column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            (f,) = elements.functions(mesh, source.space, column, "f")
            meet(level.comm)
            with shared_errors(level.comm):
                u, estimator = self._checked(solve(f), source)
            meet(level.comm)
            for function in {u: None, **dict.fromkeys(extract_coefficients(estimator))}:
                function.x.scatter_forward()
            values = _evaluate(estimator * ufl.sqrt(volume), points, mesh.mesh, mesh.num_cells)
            if not (np.isfinite(values).all() and np.isfinite(u.x.array).all()):
                raise InputError(f"{self.name} returned values that are not finite.")
            values = np.sqrt(weights)[:, None] * values
            return u.x.array[owned], values.reshape(len(values), values.shape[1] * values.shape[2])

        def apply(F: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
            columns = np.dsplit(F, F.shape[2])
            answers = [zip(*(call(solve, f) for f in columns), strict=True) for solve in solvers]
            return [(np.dstack(U), np.dstack(E)) for U, E in answers]

        with ExitStack() as stack:
            solvers = []
            meet(level.comm)
            for z in poles:
                with shared_errors(level.comm):
                    manager = self.discretization.resolvent(source, complex(z))
                    if not isinstance(manager, AbstractContextManager):
                        raise InputError(
                            f"{self.name}.resolvent must return a context manager: decorate it "
                            "with contextlib.contextmanager, and yield the solver."
                        )
                    solvers.append(stack.enter_context(manager))
            yield Resolvents(apply, level.ndofs)

    def _checked(self, answer: Any, source: SourceProblem) -> tuple[fem.Function, Any]:
        u, estimator = answer if isinstance(answer, tuple) and len(answer) == 2 else (None, None)
        mesh = source.space.mesh
        if not (
            isinstance(u, fem.Function) and u.function_space._cpp_object is source.space._cpp_object
        ):
            raise InputError(
                f"The solver of {self.name} must return a function in source.space and an "
                f"estimator, not {answer!r}."
            )
        if (
            not isinstance(estimator, ufl.classes.Expr)
            or extract_arguments(estimator)
            or not extract_coefficients(estimator)
            or ufl.domain.extract_domains(estimator) != (mesh.ufl_domain(),)
        ):
            raise InputError(
                f"The estimator of {self.name} must be a UFL expression in functions on "
                "source.domain.mesh, with no measure and no trial or test function."
            )
        return u, estimator


def _evaluate(expression: Any, points: np.ndarray, mesh: Any, count: int) -> np.ndarray:
    """``fem.Expression``, through the form cache: shape (cells, points, components)."""
    address, used = compile_expression(expression, points)
    functions = extract_coefficients(expression)
    kernel = cpp.fem.create_expression_complex128(
        address,
        [functions[i]._cpp_object for i in used],
        [constant._cpp_object for constant in extract_constants(expression)],
        None,
    )
    cells = np.arange(count, dtype=np.int32)
    values = np.zeros((count, len(points), int(np.prod(expression.ufl_shape))), complex)
    constants, packed = cpp.fem.pack_constants(kernel), cpp.fem.pack_coefficients(kernel, cells)
    if count:
        cpp.fem.tabulate_expression(values, kernel, constants, packed, mesh._cpp_object, cells)
    return values
