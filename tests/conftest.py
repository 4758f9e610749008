import optuna
import pytest
from threadpoolctl import threadpool_limits

from helpers import HOSTS

optuna.logging.set_verbosity(optuna.logging.ERROR)


@pytest.fixture(params=HOSTS)
def host(request):
    return request.param


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    """Test workers run side by side, and small matrices gain nothing from threads."""
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be limited)

    with threadpool_limits(1):
        yield
