"""An airfoil's drag and lift at a Reynolds number of a million, from NeuralFoil's networks."""

import neuralfoil
import numpy as np

_ALONG_CHORD = np.linspace(0, 1, 8)
_STATIONS = np.linspace(0, 1, 101)


def aerodynamics(network, *, front_camber, rear_camber, rear_fullness, angle, thickness=0.12):
    """The drag in counts (1e-4) and the lift coefficient.

    Args:
        network: The size of a NeuralFoil network, from "xxsmall" to "xxxlarge".
        front_camber, rear_camber: Kulfan weights of the camber line at the nose and at the tail.
        rear_fullness: The thickness weight at the tail over that at the nose; more moves the crest aft.
        angle: The angle of attack in degrees.
        thickness: The greatest thickness over the chord.
    """
    camber = front_camber + (rear_camber - front_camber) * _ALONG_CHORD
    # Kulfan weights that lie on a line give that same line as the shape function.
    outline = np.sqrt(_STATIONS) * (1 - _STATIONS) * (1 + (rear_fullness - 1) * _STATIONS)
    half = thickness / (2 * outline.max()) * (1 + (rear_fullness - 1) * _ALONG_CHORD)
    shape = {
        "upper_weights": camber + half,
        "lower_weights": camber - half,
        "leading_edge_weight": 0.0,
        "TE_thickness": 0.0,
    }
    aero = neuralfoil.get_aero_from_kulfan_parameters(shape, alpha=angle, Re=1e6, model_size=network)
    return 1e4 * float(aero["CD"][0]), float(aero["CL"][0])
