"""Designs with limits, whose cheap level is a coarse mesh or a long time step.

Each takes a point ``u`` of the unit box, and gives the objective, then the limits, which hold up to 0.
"""

import numpy as np
from scipy.linalg import eigh, solve_banded

from benchmarks.comparison.functions import scale


def _profile(knots, cells):
    """The values at the middles of equal cells, between evenly spaced knots."""
    return np.interp((np.arange(cells) + 0.5) / cells, np.linspace(0, 1, len(knots)), knots)


def column(u, cells):
    """The volume of a pinned round column; limits on its buckling load and on its crushing stress.

    ``u`` sets the area at evenly spaced stations. The load is the least eigenvalue of ``I w'' + P w = 0``.
    """
    knots = scale(u, 0.2, 1.8)
    area = _profile(knots, cells)
    curvature = cells**2 * (2 * np.eye(cells - 1) - np.eye(cells - 1, k=1) - np.eye(cells - 1, k=-1))
    flexibility = (area[1:] ** -2 + area[:-1] ** -2) / 2
    load = eigh(curvature, np.diag(flexibility), eigvals_only=True, subset_by_index=(0, 0))[0]
    return np.array([area.mean(), 1 - load / 12, *(0.45 / area[[0, -1]] - 1)])


def fin(u, cells):
    """The mass of a cooling fin; limits on the temperature of its root, and on its bending stress.

    ``u`` sets the thickness at evenly spaced stations, and last the length.
    """
    thickness, length = _profile(scale(u[:-1], 0.1, 1.5), cells), scale(u[-1], 0.6, 2.0)
    step = length / cells
    between = 2 / (1 / thickness[1:] + 1 / thickness[:-1]) / step
    diagonal = step + np.append(between, 0) + np.append(0, between)
    bands = np.array([np.append(0, -between), diagonal, np.append(-between, 0)])
    root = solve_banded((1, 1), bands, np.eye(cells)[0])[0] + step / 2 / thickness[0]
    stress = (length - (np.arange(cells) + 0.5) * step) ** 2 / thickness**2
    return np.array([step * thickness.sum(), root / 1.35 - 1, np.mean(stress**6) ** (1 / 6) / 2.2 - 1])


def lander(u, steps):
    """The fuel of a powered descent, by Euler's method; limits on its last height and speed, and on heating.

    ``u`` sets the thrust at evenly spaced times.
    """
    height, speed, mass, heat = 2.2, -1.5, 1.0, 0.0
    step = 2.5 / steps
    for thrust in _profile(scale(u, 0.0, 2.4), steps):
        drag = 0.5 * np.exp(-height / 2) * speed**2
        heat += step * drag * abs(speed)
        height += step * speed
        speed += step * (thrust / mass - 1 - drag * np.sign(speed))
        mass -= step * 0.03 * thrust * (1 + thrust)
    return np.array([1 - mass, height - 0.1, -height, -speed - 0.1, heat / 0.5 - 1])


def chimney(u, elements):
    """The mass of a steel chimney; limits on its first frequency, its sway, and the stress in three zones.

    ``u`` sets the diameter and the wall at evenly spaced stations. Masses and wind loads are lumped.
    """
    diameters, walls = np.split(u, 2)
    diameter, wall = (
        _profile(scale(diameters, 1.5, 4.5), elements),
        _profile(scale(walls, 0.006, 0.03), elements),
    )
    step = 60 / elements
    heights = (np.arange(elements) + 0.5) * step
    inertia, mass = np.pi * diameter**3 * wall / 8, 7850 * np.pi * diameter * wall * step
    arms = np.maximum(heights[:, None] - heights, 0)
    flexibility = arms * step / (2.1e11 * inertia) @ arms.T
    wind = 1100 * (heights / 10) ** 0.3 * diameter * step
    weighted = np.sqrt(mass + 150 * step)
    frequency = np.linalg.eigvalsh(weighted[:, None] * flexibility * weighted)[-1] ** -0.5 / (2 * np.pi)
    stress = (wind @ arms) * diameter / 2 / inertia / (1.2e10 * wall / diameter)  # Thin walls buckle.
    zones = np.mean(stress.reshape(3, -1) ** 8, axis=1) ** (1 / 8)
    return np.array(
        [mass.sum() / 1e3, 1 - frequency / 1.15, (flexibility @ wind)[-1] / 0.15 - 1, *(zones - 1)]
    )
