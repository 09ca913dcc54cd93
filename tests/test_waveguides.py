"""The box PML and waveguides on layers, against closed forms and a published wire."""

import runpy
import sys

import numpy as np
import pytest
import ufl
from cases import assert_certified
from dolfinx import mesh
from launch import ROOT
from mpi4py import MPI
from scipy.optimize import brentq, newton
from scipy.special import jv

import eigcluster as ec
from eigcluster import fibers

UM, WAVELENGTH = 1e-6, 1.55e-6
K = 2 * np.pi / 1.55  # in 1 / um
SILICON, OXIDE = 3.476, 1.444
SOI = {"n_cladding": OXIDE, "below": [(0.5 * UM, OXIDE)], "n_substrate": SILICON}
ROUGH = {"n_eff_tol": 1e-6, "progress": False}


def slab(height, tm=False, oxide=None):
    """The first mode of a silicon slab in oxide, perhaps so many um above a silicon substrate."""
    ratio = (SILICON / OXIDE) ** (2 * tm)

    def mismatch(n, oxide=None):
        wave, tail = K * np.sqrt(SILICON**2 - n**2), K * np.sqrt(n**2 - OXIDE**2)
        echo = 0
        if oxide:
            echo = (
                np.exp(-2 * tail * oxide) * (ratio * tail + 1j * wave) / (ratio * tail - 1j * wave)
            )
        phases = np.arctan(ratio * tail / wave * np.array([1, (1 - echo) / (1 + echo)]))
        return wave * height - phases.sum()

    n = brentq(mismatch, OXIDE + 1e-9, SILICON - 1e-9, xtol=1e-15)
    return newton(mismatch, n + 1e-9j, args=(oxide,), tol=1e-14) if oxide else n


def duct(dim):
    """From x = -9 to 0 along the last axis, and 1 wide."""
    corners = np.array([[0] * (dim - 1) + [-9], [1] * (dim - 1) + [0]])
    create = mesh.create_rectangle if dim == 2 else mesh.create_box
    return ec.Domain.from_dolfinx(create(MPI.COMM_WORLD, corners, [1] * (dim - 1) + [9])), corners


@pytest.mark.parametrize(("dim", "method"), [(2, "galerkin"), (2, "dpg"), (3, "galerkin")])
def test_box_pml_gives_the_resonance_of_a_duct(dim, method):
    # With a fixed end, and an index of 3 up to the distance 1 from it, tan(3 k) = -3 i.
    exact, (domain, end) = ((np.pi - 1j * np.log(2)) / 6) ** 2, duct(dim)
    start = np.where(end == -9, -2, end)
    problem = ec.EllipticProblem(
        domain,
        weight=lambda x: ufl.conditional(ufl.gt(ufl.real(x[dim - 1]), -1), 9, 1),
        dirichlet=[lambda x: abs(abs(x[dim - 1] + 4.5) - 4.5) < 1e-9],
        pml=ec.BoxPML(start, end, 3),
    )
    options = {"tol": 1e-3, "degree": 4, "method": method, "progress": False}
    assert_certified(ec.solve(problem, ec.Circle(exact, 0.03), **options), [exact], 1e-7)


@pytest.mark.parametrize(
    ("start", "end", "fault"),
    [
        ((0, 1, 2), (0, 2), "must be a box"),
        (((1, 0), (0, -2)), ((0, -9), (1, 0)), "lower corner first"),
        (((0, -9), (1, 0)), ((0, -2), (1, 0)), "must hold its start"),
        (((0, -2), (1, 0)), ((0, -2), (1, 0)), "larger on some side"),
        (((0, -2), (1, 0)), ((0, -10), (1, 0)), "outside the domain"),
        (((0, 0, -2), (1, 1, 0)), ((0, 0, -9), (1, 1, 0)), "3 dimensions"),
    ],
)
def test_bad_boxes_are_refused(start, end, fault):
    with pytest.raises(ec.InputError, match=fault):
        ec.EllipticProblem(duct(2)[0], pml=ec.BoxPML(start, end, 1))


def test_slab_modes_of_both_polarisations():
    guide = fibers.Waveguide(UM, 0.4 * UM, SILICON, n_cladding=OXIDE, slab=0.22 * UM)
    posed = guide._guide(WAVELENGTH, "vector")
    assert posed.n_eff(posed.slabs) == pytest.approx([slab(0.22), slab(0.22, tm=True)], abs=1e-7)


def test_wide_guide_has_the_slabs_index_and_loss():
    width = 100
    modes = fibers.Waveguide(width * UM, 0.22 * UM, SILICON, **SOI).modes(
        WAVELENGTH, count=3, n_eff_tol=1e-9, progress=False
    )
    n = slab(0.22, oxide=0.5)
    # The sidewalls act as fixed ones that stand further out, by less than a tail's length.
    widths = np.pi * np.arange(1, 4) / (K * np.sqrt(n.real**2 - modes.n_eff.real**2))
    assert modes.converged and (abs(widths - width - 0.1) < 0.1).all()
    assert modes.n_eff.imag == pytest.approx(n.imag, rel=0.01)


def test_wide_bend_whispers_along_its_outer_wall():
    guide = fibers.Waveguide(4 * UM, 0.22 * UM, SILICON, n_cladding=OXIDE)
    with pytest.warns(ec.ConvergenceWarning, match="loss is below"):
        modes = guide.modes(WAVELENGTH, bend_radius=10 * UM, **ROUGH)
    order, wave = K * modes.n_eff.real.item() * 10, K * slab(0.22)
    wall = brentq(
        lambda r: jv(order, wave * r), order / wave, (order + 2.5 * order ** (1 / 3)) / wave
    )
    assert 12 < wall < 12.1 and modes.loss + modes.loss_errors < 1e-3


@pytest.mark.parallel
@pytest.mark.costly
def test_rib_guides_only_what_lies_above_its_slab():
    rib = fibers.Waveguide(1.3 * UM, 0.22 * UM, SILICON, n_cladding=OXIDE, slab=0.15 * UM)
    modes, inside, beside = rib.modes(WAVELENGTH, count=None, **ROUGH), slab(0.22), slab(0.15)
    # The effective index method overrates each index a little, and counts three modes here.
    count = np.ceil(K * 1.3 * np.sqrt(inside**2 - beside**2) / np.pi)
    assert modes.converged and len(modes) == count == 3 and not modes.loss.any()
    assert ((beside < modes.n_eff.real) & (modes.n_eff.real < inside)).all()


def test_demo_has_the_wires_published_index_and_loss(monkeypatch, tmp_path):
    # Bienstman and others, Opt. Quantum Electron. 38 (2006), give or take their last digits.
    monkeypatch.setattr(sys, "argv", ["wire.py", "--output", str(tmp_path / "wire.png")])
    modes = runpy.run_path(str(ROOT / "demos" / "wire.py"), run_name="__main__")["modes"]
    assert modes.converged and modes.te_fraction > 0.9 and (tmp_path / "wire.png").exists()
    assert abs(modes.n_eff.real - 2.412372) <= modes.n_eff_errors + 5e-7
    assert abs(modes.n_eff.imag / 2.9135e-8 - 1) <= modes.loss_errors / modes.loss + 2e-5


def test_problem_has_the_wires_scalar_mode():
    wire = fibers.Waveguide(0.5 * UM, 0.22 * UM, 3.5, below=[(UM, 1.45)], n_substrate=3.5)
    region = ec.Circle(K**2 * (1 - 2.612**2), 1)
    result = ec.solve(wire.problem(WAVELENGTH, length=UM), region, tol=1e-5, progress=False)
    n_eff = np.sqrt(1 - result.eigenvalues / K**2)
    assert result.converged and n_eff == pytest.approx([2.612], abs=5e-4)


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({"width": -UM}, "width must be positive"),
        ({"height": 0.22}, "height is 0.22 m"),
        ({"slab": 0.22 * UM}, "under the height"),
        ({"sidewall_angle": 85}, "from the vertical"),
        ({"sidewall_angle": -60}, "sidewalls meet"),
        ({"below": (UM, 1.45)}, r"list of \(thickness, index\)"),
        ({"below": [(1.45, UM)]}, "layer 1 is 1.45 m"),
        ({"below": [(2 * UM, OXIDE), (700 * UM, SILICON)]}, "make the last layer the substrate"),
        ({"bend_radius": 0.3 * UM}, "tighter than the structure"),
    ],
)
def test_bad_geometry_is_refused(changes, fault):
    given = {"width": 0.5 * UM, "height": 0.22 * UM, "n_core": SILICON} | changes
    bend_radius = given.pop("bend_radius", None)
    with pytest.raises(ec.InputError, match=fault):
        fibers.Waveguide(**given).modes(WAVELENGTH, bend_radius=bend_radius)
