"""Optuna's own test cases for samplers."""

import pytest
from optuna.testing import pytest_samplers as cases

from optuna_mf import MFSampler

pytestmark = pytest.mark.filterwarnings("ignore:mfopt. every design")


class Sampled:
    @pytest.fixture
    def sampler(self):
        return lambda: MFSampler(seed=0)


class TestBasic(Sampled, cases.BasicSamplerTestCase):
    pass


class TestRelative(Sampled, cases.RelativeSamplerTestCase):
    pass


class TestMultiObjective(Sampled, cases.MultiObjectiveSamplerTestCase):
    pass
