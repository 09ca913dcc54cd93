"""What a designer takes from the modes, against Bessel functions and closed forms.

The fields of the step-index fibre are those of Snyder and Love, Optical Waveguide Theory, chapters
12 and 14.
"""

import base64
import csv
import json
import pickle
from functools import cache
from xml.etree import ElementTree

import numpy as np
import pytest
from launch import ROOT
from mpi4py import MPI
from scipy.constants import c, mu_0
from scipy.integrate import quad
from scipy.interpolate import interp1d
from scipy.special import jv, kv

import eigcluster as ec
from eigcluster import fibers
from eigcluster._output.storage import archive

UM, Z0 = 1e-6, mu_0 * c
TELECOM = fibers.StepIndex(4.1 * UM, fibers.germania_doped_silica(0.035), fibers.fused_silica)
MICRO = fibers.StepIndex(0.5 * UM, 1.45, 1)
FEW = fibers.StepIndex(12.5 * UM, 1.450971, np.sqrt(1.450971**2 - 0.06**2))
CASES = {
    "telecom": (TELECOM, 1.55 * UM, {}),
    "micro": (MICRO, 0.85 * UM, {"model": "vector", "count": 6}),
    "guided and leaky": (FEW, 1.064 * UM, {"count": 8}),
}
POINTS = np.array([(0.01, 0), (0.3, 0.2), (-0.5, 0.7), (0.1, -1.1), (-1.3, -0.9)])  # in core radii


@cache
def solved(name):
    fiber, wavelength, options = CASES[name]
    # The group index is of first order in a mode's error, where n_eff is of second.
    degree, tol = (7, 1e-6) if "model" in options else (None, 1e-9)
    return fiber.modes(wavelength, **options, degree=degree, n_eff_tol=tol, progress=False)


class Bessel:
    """A guided mode of a step-index fibre, with the textbook's U and W."""

    def __init__(self, fiber, wavelength, n_eff):
        self.a, self.k, self.n_eff = fiber.core_radius, 2 * np.pi / wavelength, n_eff.real
        self.n = [n(wavelength) if callable(n) else n for n in (fiber.n_core, fiber.n_cladding)]
        self.U, self.W = self.k * self.a * np.sqrt(abs(np.square(self.n) - self.n_eff**2))

    def radial(self, order, r, matched=None):
        """J or K of an order, over their values at the core's edge for the order ``matched``."""
        m, R = order if matched is None else matched, r / self.a
        inside = jv(order, self.U * R) / jv(m, self.U)
        return np.where(R < 1, inside, kv(order, self.W * R) / kv(m, self.W))

    def integral(self, f):
        """Of a function of the radius over the plane."""
        pieces = (quad(lambda R: f(R * self.a) * R, *ends)[0] for ends in ((0, 1), (1, 40)))
        return 2 * np.pi * self.a**2 * sum(pieces)

    def scalar(self, order, x):
        """E_x of the cosine mode, for 1 W."""
        mass = self.integral(lambda r: self.radial(order, r) ** 2) / (2 if order else 1)
        shape = self.radial(order, np.hypot(*x.T)) * np.cos(order * np.arctan2(x[:, 1], x[:, 0]))
        return np.sqrt(2 * Z0 / (self.n_eff * mass)) * shape * np.sign(jv(order, self.U))


def bessel(name, i):
    return Bessel(*CASES[name][:2], solved(name).n_eff[i])


def assert_close(found, expected, share):
    assert abs(found - expected).max() <= share * abs(expected).max()


def exact_group_index(fiber, wavelength, **options):
    """By a difference of the Bessel solver's indices."""
    below, above = (
        fiber.exact_modes(wavelength / k, **options).n_eff * k for k in (0.9999, 1.0001)
    )
    return (above - below).real / 2e-4


@pytest.mark.parametrize("name", CASES)
def test_labels_and_group_indices_are_those_of_the_bessel_solver(name):
    (fiber, wavelength, options), modes = CASES[name], solved(name)
    assert len(modes) == options.get("count", 1)
    assert modes.labels.tolist() == fiber.exact_modes(wavelength, **options).labels.tolist()
    exact = exact_group_index(fiber, wavelength, **options)
    assert modes.group_index == pytest.approx(exact, abs=1e-6 if name == "micro" else 1e-8)
    assert modes.labels[-1] in str(modes) and max(map(len, str(modes).splitlines()[1:])) <= 82


TABLE = [1.5 * UM, 1.55 * UM], [1.451, 1.45]


@pytest.mark.parametrize("index", [interp1d(*TABLE), lambda w: np.interp(w, *TABLE)])
def test_the_group_index_at_the_end_of_a_table_has_the_slope_inside(index):
    line = fibers.StepIndex(4 * UM, np.poly1d(np.polyfit(*TABLE, 1)), 1.444)
    modes = fibers.StepIndex(4 * UM, index, 1.444).modes(1.55 * UM, progress=False)
    assert modes.group_index == pytest.approx(exact_group_index(line, 1.55 * UM), abs=1e-8)
    assert pickle.loads(pickle.dumps(modes)).result.ndofs == modes.result.ndofs


def test_a_mode_found_near_an_index_has_its_radial_number():
    near = solved("guided and leaky").n_eff[5].real
    assert FEW.modes(1.064 * UM, near=near, progress=False).labels.tolist() == ["LP02"]


def test_the_scalar_mode_has_its_field_and_its_diameter():
    modes, exact, x = solved("telecom"), bessel("telecom", 0), POINTS * TELECOM.core_radius
    assert_close(modes.E(x)[0], np.outer(exact.scalar(0, x), [1, 0, 0]), 1e-5)
    assert_close(modes.H(x)[0, :, 1], exact.scalar(0, x) * exact.n_eff / Z0, 1e-5)
    assert not modes.E([(1, 0)]).any() and modes.E(np.zeros((0, 2))).shape == (1, 0, 3)
    # Hussey and Martinez's closed form of Petermann's second diameter.
    diameter = np.sqrt(8) * exact.a * jv(1, exact.U) / (exact.W * jv(0, exact.U))
    assert modes.mode_field_diameter / diameter == pytest.approx(1, abs=1e-5)


def test_te01_and_tm01_have_their_six_components():
    modes, x = solved("micro"), POINTS * MICRO.core_radius
    r, z = np.hypot(*x.T), np.array([0, 0, 1])
    outward = np.c_[x, 0 * r] / r[:, None]
    for i, kind in (2, "TE"), (5, "TM"):
        mode = bessel("micro", i)

        def eps(r, mode=mode, kind=kind):
            return np.where(r < mode.a, *np.square(mode.n)) ** (kind == "TM")

        # The field around the axis is E in TE, and Z0 H in TM. Its curl gives the other one.
        mass = mode.integral(lambda r, mode=mode, eps=eps: mode.radial(1, r) ** 2 / eps(r))
        size = np.sqrt(2 * Z0 / (mode.n_eff * mass))
        f, curl = mode.radial(1, r), np.where(r < mode.a, mode.U, -mode.W) * mode.radial(0, r, 1)
        around = size * f[:, None] * np.cross(z, outward)
        other = mode.n_eff * f[:, None] * outward + 1j * np.outer(curl, z) / (mode.k * mode.a)
        other *= size / eps(r)[:, None]
        E, H = (around, -other) if kind == "TE" else (other, around)
        assert_close(modes.E(x)[i], E, 1e-4)
        assert_close(modes.H(x)[i], H / Z0, 1e-4)
    assert modes.te_fraction[2:] == pytest.approx(0.5, abs=1e-5)


def test_a_vector_pair_is_x_and_then_y_and_modes_exchange_no_power():
    modes = solved("micro")
    E = modes.E([(0, 0)])[:2, 0]
    assert_close(E, abs(E[0, 0]) * np.eye(3)[:2], 1e-5)
    assert modes.te_fraction[0] == pytest.approx(1 - modes.te_fraction[1]) and E[0, 0].real > 1e7
    assert modes.overlap(modes) == pytest.approx(np.eye(6), abs=1e-7)
    beams = modes.overlap(lambda x: 3j * modes.E(x)[[0, 2]])
    assert beams == pytest.approx(np.eye(6)[:, [0, 2]], abs=1e-6)
    (field, *_), x = modes.fields(), modes.fields()[0].function_space.tabulate_dof_coordinates()
    core = np.hypot(*x.T[:2]) < 0.4 * UM
    assert_close(field.x.array.reshape(-1, 3)[core], modes.E(x[core])[0], 3e-4)


@pytest.mark.parametrize("waist", [5 * UM, 100 * UM])
def test_the_overlap_with_a_beam_counts_its_power_beyond_the_mesh(waist):
    mode = bessel("telecom", 0)
    product = mode.integral(lambda r: mode.radial(0, r) * np.exp(-((r / waist) ** 2)))
    exact = product**2 / mode.integral(lambda r: mode.radial(0, r) ** 2) / (np.pi * waist**2 / 2)
    found = solved("telecom").overlap(lambda x: np.exp(-(x**2).sum(axis=1) / waist**2))
    assert found.shape == (1, 1) and found[0, 0] == pytest.approx(exact, rel=2e-3)


def test_the_overlap_of_two_fibres_is_that_of_their_bessel_functions():
    a, b = bessel("telecom", 0), bessel("guided and leaky", 0)
    ab, aa, bb = (
        f.integral(lambda r, f=f, g=g: f.radial(0, r) * g.radial(0, r))
        for f, g in ((a, b), (a, a), (b, b))
    )
    found = solved("guided and leaky").overlap(solved("telecom"))
    assert found.shape == (8, 1)
    assert found[:5, 0] == pytest.approx([ab**2 / (aa * bb), 0, 0, 0, 0], abs=1e-4)


@pytest.mark.parallel
def test_any_ranks_give_cos_before_sin_and_keep_the_modes(comm, shared_path):
    fiber, wavelength = fibers.StepIndex(4 * UM, 1.46, 1.444), 1.55 * UM
    modes, x = fiber.modes(wavelength, count=3, progress=False), POINTS * fiber.core_radius
    lp01, lp11 = (Bessel(fiber, wavelength, n_eff) for n_eff in modes.n_eff[:2])
    exact = np.array([lp01.scalar(0, x), lp11.scalar(1, x), lp11.scalar(1, x[:, ::-1])])
    modes.save(shared_path / "modes")
    loaded = fibers.load(shared_path / "modes")
    alone = fibers.load(shared_path / "modes", comm=MPI.COMM_SELF)
    sent = comm.bcast(modes if comm.rank == 0 else None)
    for copy in modes, loaded, alone, sent:
        assert_close(copy.E(x)[..., 0], exact, 1e-4)
        assert str(copy) == str(modes) and len(copy.fields()) == 3
    assert (loaded.result.eigenvalues == modes.result.eigenvalues).all()
    loaded.export(shared_path / "modes.json")
    assert json.loads((shared_path / "modes.json").read_text())["labels"][1] == "LP11"


def test_exports_are_in_metres_and_hold_the_modes_of_all_runs(tmp_path):
    modes = solved("guided and leaky")
    for suffix in "pvd", "csv":
        modes.export(tmp_path / f"modes.{suffix}")
    arrays = {
        array.get("Name"): np.frombuffer(base64.b64decode(array.text)[8:]).reshape(-1, 3)
        for array in ElementTree.parse(tmp_path / "modes.vtu").iter("DataArray")
        if array.get("NumberOfComponents") == "3"
    }
    x = arrays["Points"][::20, :2]
    assert_close(arrays["E_1_real"][::20, 0], bessel("guided and leaky", 1).scalar(1, x), 1e-3)
    assert_close(arrays["H_7_imag"][::20, 1], modes.H(x)[7, :, 1].imag, 1e-6)
    rows = list(csv.DictReader((tmp_path / "modes.csv").read_text().splitlines()))
    assert [float(row["loss"]) for row in rows] == modes.loss.tolist()


def test_a_stored_file_opens_and_is_drawn(tmp_path):
    modes = fibers.load(ROOT / "tests/stored/modes1.npz")
    assert modes.labels.tolist() == ["HE11"] and modes.model == "vector"
    assert abs(modes.n_eff - solved("micro").n_eff[0]) <= modes.n_eff_errors
    x = POINTS * MICRO.core_radius
    assert_close(modes.H(x), solved("micro").H(x)[:1], 0.03)
    modes.plot(tmp_path / "modes.svg")
    assert "<!-- HE11: n_eff = 1.34" in (tmp_path / "modes.svg").read_text()


def test_bad_files_and_arguments_are_refused(tmp_path):
    modes, path = solved("telecom"), tmp_path / "modes"
    modes.save(path)
    document = archive.read(MPI.COMM_SELF, path)
    short = document["waves"] | {"block": document["waves"]["block"][1:]}
    for change, cause in ({"modes_version": 2}, "Upgrade"), ({"waves": short}, "damaged"):
        archive.write(MPI.COMM_SELF, path, document | change)
        with pytest.raises(ec.InputError, match=cause):
            fibers.load(path)
    path.write_bytes(path.read_bytes()[:-99])
    for call, argument, cause in [
        (fibers.load, path, "damaged"),
        (fibers.load, ROOT / "tests/stored/format1.npz", "eigcluster.load"),
        (modes.E, [1, 2, 3, 4], "shape"),
        (modes.overlap, 1.0, "function of the points"),
        (modes.overlap, lambda x: x[0], "must return"),
        (modes.overlap, lambda x: np.exp(-(((x - 5) / UM) ** 2).sum(axis=1)), "metres"),
        (modes.export, tmp_path / "modes.txt", ".vtu"),
        (modes.plot, tmp_path / "modes.txt", ".png"),
    ]:
        with pytest.raises(ec.InputError, match=cause):
            call(argument)
