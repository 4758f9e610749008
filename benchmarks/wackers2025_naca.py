"""A NACA four-digit section's drag at a fixed lift, with NeuralFoil's networks in place of a flow solver.

The paper varies camber, and then thickness too, but defines its case elsewhere. The bounds, the lift and
the Reynolds number are this benchmark's own.
"""

import functools

import numpy as np
from scipy.optimize import minimize

NETWORKS = {"xxsmall": 0.1, "xxxlarge": 1.0}  # with the paper's costs
BOUNDS = ((0.0, 0.07), (0.06, 0.18))  # camber and thickness, over the chord
THICKNESS = 0.12  # when only the camber varies
CREST, LIFT, REYNOLDS = 0.4, 0.6, 3e6

_ANGLES = np.linspace(-4.0, 7.0, 23)
_CHORD = (1 - np.cos(np.linspace(0, np.pi, 60))) / 2


def outline(camber, thickness):
    """Coordinates from the trailing edge over the top to the nose, and back underneath."""
    x = _CHORD
    half = 5 * thickness * (0.2969 * np.sqrt(x) + np.polyval([-0.1015, 0.2843, -0.3516, -0.126, 0], x))
    curvature = camber / np.where(x < CREST, CREST, 1 - CREST) ** 2
    line = np.column_stack([x, camber - curvature * (x - CREST) ** 2])
    angle = np.arctan(-2 * curvature * (x - CREST))
    offset = half[:, None] * np.column_stack([-np.sin(angle), np.cos(angle)])
    return np.vstack([(line + offset)[::-1], (line - offset)[1:]])


def drag(x, network="xxxlarge"):
    """In counts (1e-4), at the angle of attack that gives `LIFT`. `x` is camber, then any thickness."""
    import neuralfoil

    camber, thickness = (*x, THICKNESS)[:2]
    points = outline(camber, thickness)
    polar = neuralfoil.get_aero_from_coordinates(points, _ANGLES, REYNOLDS, model_size=network)
    return 1e4 * float(np.interp(LIFT, polar["CL"], polar["CD"]))


@functools.cache
def optimum(dim):
    """The best design, its drag, and the range of the drag: by a grid, and a local search from its best."""
    axes = np.meshgrid(*[np.linspace(*ends, 11) for ends in BOUNDS[:dim]])
    grid = np.column_stack([axis.ravel() for axis in axes])
    values = np.array([drag(x) for x in grid])
    options = {"xatol": 1e-5, "fatol": 1e-3}
    found = minimize(drag, grid[values.argmin()], method="Nelder-Mead", bounds=BOUNDS[:dim], options=options)
    return found.x, found.fun, values.max() - found.fun
