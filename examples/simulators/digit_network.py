"""A small neural network for scikit-learn's 8 x 8 handwritten digits, trained in instalments."""

import numpy as np
from sklearn.datasets import load_digits
from sklearn.metrics import log_loss
from sklearn.model_selection import train_test_split
from sklearn.neural_network import MLPClassifier

_images, _labels = load_digits(return_X_y=True)
_train, _held_out, _train_labels, _held_out_labels = train_test_split(
    _images / 16, _labels, test_size=0.4, stratify=_labels, random_state=0
)


def new_network(rate, penalty):
    """An untrained network with this learning rate and this weight penalty."""
    return MLPClassifier([32], learning_rate_init=rate, alpha=penalty, random_state=np.random.RandomState(0))


def train(network, epochs):
    """Train on until the network has had `epochs` in all; return its held-out cross-entropy."""
    for _ in range(epochs - len(getattr(network, "loss_curve_", []))):
        network.partial_fit(_train, _train_labels, classes=range(10))
    return log_loss(_held_out_labels, network.predict_proba(_held_out))
