"""Small simulators whose levels are real: a time step, a mesh, a model's size. All are minimised."""

import math

import numpy as np

from benchmarks.comparison.functions import scale


def spring_mass(u, dt):
    """Where the first of two coupled masses is at t = 6 (Mainini et al. 2022), by classical Runge-Kutta.

    The system is linear, so one step multiplies the state by the exponential's series up to order four.
    """
    wall, coupling, *masses = scale(u, 1, 4)
    stiffness = np.array([[wall + coupling, -coupling], [-coupling, wall + coupling]])
    zero = np.zeros((2, 2))
    rates = np.block([[zero, np.eye(2)], [-stiffness / np.c_[masses], zero]])
    step = sum(np.linalg.matrix_power(dt * rates, k) / math.factorial(k) for k in range(5))
    return np.linalg.matrix_power(step, round(6 / dt))[0, 0]


def airfoil(u, model, alpha=3.0, reynolds=1e6, lift=0.7):
    """Drag counts by NeuralFoil, plus a penalty for missing the lift coefficient.

    ``u`` sets the eight Kulfan weights of each side, singly (16 variables) or in pairs (8).
    """
    from neuralfoil import get_aero_from_kulfan_parameters

    upper, lower = np.split(np.repeat(u, 16 // len(u)), 2)
    kulfan = {
        "upper_weights": scale(upper, 0.12, 0.32),
        "lower_weights": scale(lower, -0.2, 0.0),
        "leading_edge_weight": 0.0,
        "TE_thickness": 0.0,
    }
    result = get_aero_from_kulfan_parameters(kulfan, alpha=alpha, Re=reynolds, model_size=model)
    return (1e4 * result["CD"] + 500 * (result["CL"] - lift) ** 2).item()


def beam(u, elements):
    """Compliance plus volume of a uniformly loaded Euler-Bernoulli beam, clamped and propped.

    ``u`` sets the depth at evenly spaced stations, and each element has the depth at its middle.
    The prop's force is the one that minimises the strain energy (Castigliano's theorem).
    """
    s = (np.arange(elements) + 0.5) / elements  # Distance from the prop.
    depth = np.interp(s, np.linspace(0, 1, len(u)), scale(u, 0.5, 1.5))
    flexibility = depth**-3.0
    load_moment = s**2 / 2
    prop = np.sum(flexibility * load_moment * s) / np.sum(flexibility * s**2)
    compliance = np.mean(flexibility * (prop * s - load_moment) ** 2)
    return 100 * compliance + depth.mean()
