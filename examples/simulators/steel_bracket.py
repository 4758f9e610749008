"""A flat steel arm of fixed weight, welded to a wall and pulled at its tip; plane stress by scikit-fem.

Units are newtons, millimetres and degrees. Angles are measured downwards from the horizontal.
"""

import numpy as np
from scipy.sparse.linalg import splu
from skfem import Basis, ElementQuad1, ElementVector, MeshQuad
from skfem.models.elasticity import linear_elasticity, plane_stress

# Elements across the arm, which has four times as many along it. The coarse mesh is too stiff in bending.
ELEMENTS = {"coarse": 2, "fine": 20}
REACH, AREA, THICKNESS = 200.0, 8000.0, 5.0
STEEL = plane_stress(210e3, 0.3)


def deflection(mesh, *, force, direction, **shape):
    """How far the tip gives way along the load. `force` and `direction` may be arrays.

    `mesh` is a key of `ELEMENTS`, or a count of elements across the arm.
    """
    along = np.array([np.cos(np.radians(direction)), -np.sin(np.radians(direction))])
    return force * np.sum(along * (_flexibility(mesh, **shape) @ along), axis=0)


def _flexibility(mesh, *, slope, taper, belly):
    """The tip's displacement under a unit force in x and in y.

    The arm points along `slope`. Its depth at the tip is `taper` times that at the wall, and in
    the middle `1 + belly` times what straight edges would give.
    """
    n_across = ELEMENTS.get(mesh, mesh)
    n_along = 4 * n_across
    square = MeshQuad.init_tensor(np.linspace(0, 1, n_along + 1), np.linspace(-0.5, 0.5, n_across + 1))
    s, t = square.p
    depth = (1 + (taper - 1) * s) * (1 + 4 * belly * s * (1 - s))
    depth *= AREA / REACH / ((1 + taper) / 2 * (1 + 2 * belly / 3))
    nodes = np.array([REACH * s, t * depth - REACH * s * np.tan(np.radians(slope))])
    basis = Basis(MeshQuad(nodes, square.t), ElementVector(ElementQuad1()), intorder=2)
    stiffness = THICKNESS * linear_elasticity(*STEEL).assemble(basis)

    shares = (s == 1) * np.where(np.abs(t) == 0.5, 0.5, 1.0) / n_across  # even traction on the tip's edge
    loads = np.zeros((basis.N, 2))
    loads[basis.nodal_dofs[0], 0] = loads[basis.nodal_dofs[1], 1] = shares
    free = basis.nodal_dofs[:, s > 0].ravel()
    return loads[free].T @ splu(stiffness[free][:, free].tocsc()).solve(loads[free])
