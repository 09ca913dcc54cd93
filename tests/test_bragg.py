"""The Bragg fibre with no mesh size given, on a quarter that holds one of the double modes."""

import gmsh
import numpy as np
import pytest
from cases import assert_certified

import eigcluster as ec

# The fibre of Gopalakrishnan and Pinochet-Soto, in units of 15 um. Both eigenvalues are roots of
# its Bessel transfer matrix.
RADII = [40.775 / 15, 50.775 / 15, 4.385, 8.05166666]
EXACT = 2.03026705725377 - 0.00244863900012147j


def quarter(strength=10, odd=True):
    gmsh.initialize(interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        occ = gmsh.model.occ
        discs = [
            occ.intersect(
                [(2, occ.addDisk(0, 0, 0, r, r))], [(2, occ.addRectangle(0, 0, 0, 9, 9))]
            )[0][0]
            for r in RADII
        ]
        parts = occ.fragment(discs[:1], discs[1:])[1]
        occ.synchronize()
        glass = {tag for _, tag in set(parts[1]) - set(parts[0])}
        gmsh.model.addPhysicalGroup(2, list(glass), name="glass")
        gmsh.model.addPhysicalGroup(2, list({tag for _, tag in parts[3]} - glass), name="air")
        domain = ec.Domain.from_gmsh(gmsh.model)
    finally:
        gmsh.finalize()
    return ec.EllipticProblem(
        domain,
        potential={"glass": -3287.618507068178, "air": 0},
        dirichlet=[lambda x: np.hypot(x[0], x[1]) > 8.05] + odd * [lambda x: abs(x[0]) < 1e-9],
        pml=ec.RadialPML(RADII[2], RADII[3], strength),
    )


def test_most_of_the_estimator_lies_in_the_glass_at_degree_five():
    result = next(ec.adapt(quarter(), ec.Circle(2.03, 0.1), method="dpg", degree=5, progress=False))
    domain, eta = result.domain(), result.indicators()
    squares = abs(eta.x.array[eta.function_space.dofmap.list[:, 0]]) ** 2
    assert result.eigenvalues == pytest.approx([EXACT], rel=2e-2)
    assert squares[domain.cell_tags.find(domain.tags["glass"])].sum() > 0.8 * squares.sum()


def test_every_bar_on_the_way_to_nine_digits_is_over_the_error():
    result = ec.solve(quarter(), ec.Circle(2.03, 0.1), tol=1e-9, progress=False)
    assert_certified(result, [EXACT], tol=1e-9)
    trusted = [record for record in result.history if np.isfinite(record.errors).all()]
    assert len(trusted) >= 2
    for record in trusted:
        assert abs(record.eigenvalues - EXACT) <= record.errors
    assert result.errors < 30 * abs(result.eigenvalues - EXACT)


def test_the_fundamental_mode_is_right_under_twice_the_papers_pml():
    result = ec.solve(quarter(20, odd=False), ec.Circle(0.8, 0.01), progress=False)
    assert_certified(result, [0.800003408060303 - 0.000637850046085252j])
