"""From a seed of the campaign to a problem, a region, the settings of a solve, and its answer."""

import intervals
import lattices
import localized
import magnetic
import media
import necks
import nonlinear
import numpy as np
import spectra
import systems

import eigcluster as ec

HARD = [f for module in (localized, media, necks, magnetic, systems) for f in module.FAMILIES]
# Further kinds of problem each have a range of seeds, so that a new one leaves the others' alone.
RANGE = 100_000
KINDS = {
    1: lattices.FAMILIES,
    2: nonlinear.FAMILIES,
    3: intervals.FAMILIES,
}  # by the seed over RANGE
FAMILIES = {f.__name__: f for kind in (spectra.FAMILIES, HARD, *KINDS.values()) for f in kind}
MOST_VALUES = 16


def family_for(seed):
    """Outside `KINDS`, every third seed has a family of `spectra`, and the others a harder one."""
    if kind := KINDS.get(seed // RANGE):
        return kind[seed % len(kind)]
    turn, place = divmod(seed, 3)
    if place == 0:
        return spectra.FAMILIES[turn % len(spectra.FAMILIES)]
    return HARD[(2 * turn + place - 1) % len(HARD)]


def is_empty(seed):
    """Whether the region is to hold no eigenvalue. The period is prime to those of the families."""
    return seed % 13 == 12


def ranks_for(seed):
    return int(np.random.default_rng([seed, 1]).choice([1, 2, 3], p=[0.8, 0.15, 0.05]))


def draw_region(rng, known, highest):
    """A region near one of the ``highest`` first values, the values in it, and a tolerance.

    At that tolerance or under it, no value can be mistaken for one on the other side of the edge.
    Returns None if the region reaches beyond what is known.
    """
    if isinstance(known, nonlinear.Scattered):
        return known.draw_region(rng, highest)
    values, bounded = known.values + 0j, known.ceiling is not None
    span = known.ceiling - values[0].real if bounded else abs(values - values[0]).max()
    unit = max(span / len(values), known.reach or known.scale)
    center = rng.choice(values[: max(1, min(highest, len(values) // (1 if bounded else 2)))])
    center += rng.choice([0, 1]) * rng.uniform(-0.4, 0.4) * (known.reach or 2 * unit)
    radius = unit * 10 ** rng.uniform(-3.3, 0.6)
    kind = rng.choice(["circle", "ellipse", "interval", "nearest"], p=[0.4, 0.2, 0.2, 0.2])
    if kind == "nearest" and bounded and rng.random() < 0.3:
        center = values[0] - rng.uniform(0, 1.5) * max(abs(values[0]), unit)
    away = abs(values - center)
    if kind == "nearest":
        count = int(rng.integers(1, 1 + min(5, len(values))))
        radius = np.sort(away)[count - 1] + 1e-13 * (abs(center) + unit)
        if (
            bounded
        ):  # Values that agree here may differ by less than the accuracy, and be told apart.
            count = int((away <= radius).sum())
        region, depth = ec.Nearest(center, count), away / radius
        beyond = np.r_[away[depth > 1], known.ceiling - center.real if bounded else np.inf]
        clearance = 0.2 * (beyond.min() - radius)
        if clearance < 4e-4 * max(abs(center), unit):
            return None
    else:
        if kind == "interval" and known.selfadjoint:
            region, depth = ec.Interval(center.real - radius, center.real + radius), away / radius
        elif kind == "ellipse":
            height, offset = radius * rng.uniform(0.2, 1), values - center
            region = ec.Ellipse(center, radius, height)
            depth = np.hypot(offset.real / radius, offset.imag / height)
        else:
            region, depth = ec.Circle(center, radius), away / radius
        clearance = abs(depth - 1).min() * 0.2 * radius
    if bounded:
        clearance = min(clearance, 0.2 * (known.ceiling - center.real - radius))
        complete = clearance > 0 and center.real - radius > known.floor
    else:
        complete = away[0] + radius < known.reach if known.reach else radius < 0.9 * away[-1]
    loosest = clearance / max(abs(center) + radius, known.scale)
    return (region, values[depth <= 1], loosest) if complete else None


def draw_settings(rng, known):
    dim = known.problem.domain.mesh.geometry.dim
    if isinstance(known.problem, ec.FormProblem | ec.NonlinearProblem):
        methods, degrees = [None, "galerkin"], (2, 9 if dim < 3 else 5)
    else:
        methods, degrees = [None, "galerkin", "dpg", "fosls"], (1, 11) if dim < 3 else (2, 6)
    method = methods[rng.integers(len(methods))]
    degree = None if rng.random() < 0.3 else int(rng.integers(*degrees))
    # Low degrees cannot reach many digits at a modest cost.
    most = min(known.digits, 1.5 * (degree or 12) + 1 if dim < 3 else (degree or 5) + 0.5)
    tol = 10 ** -rng.uniform(min(3, most - 0.5), most)
    return {"tol": tol, "method": method, "degree": degree}


def draw(seed, comm):
    """The name of a seed's family, its `Known`, a region, the values in it, and the settings."""
    rng, family = np.random.default_rng([seed, 0]), family_for(seed)
    while True:
        known = family(rng, comm)
        for _ in range(20):
            settings = draw_settings(rng, known)
            for _ in range(20):
                # Nor can low degrees reach high modes.
                if found := draw_region(rng, known, (settings["degree"] or 10) ** 2):
                    region, exact, loosest = found
                    fits = len(exact) == 0 if is_empty(seed) else 0 < len(exact) <= MOST_VALUES
                    if fits and settings["tol"] < loosest:
                        return family.__name__, known, region, exact, settings
