"""The validation error of a classifier of scikit-learn's 8 x 8 handwritten digits."""

from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split
from sklearn.neighbors import KNeighborsClassifier
from sklearn.svm import SVC

# The percentage of the training images used, and the relative cost of a fit.
SHARES = {15: 1, 100: 4}

_images, _labels = load_digits(return_X_y=True)
_train, _held_out, _train_labels, _held_out_labels = train_test_split(
    _images / 16, _labels, test_size=0.4, stratify=_labels, random_state=0
)


def error_rate(share, *, model, c=None, gamma=None, neighbours=None, weights=None):
    """The percentage of held-out images misread by "svm" (c, gamma) or "knn" (neighbours, weights)."""
    if model == "svm":
        classifier = SVC(C=c, gamma=gamma)
    else:
        classifier = KNeighborsClassifier(neighbours, weights=weights)
    n = len(_train) * share // 100
    classifier.fit(_train[:n], _train_labels[:n])
    return 100 * (1 - classifier.score(_held_out, _held_out_labels))
