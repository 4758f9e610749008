"""BoTorch's multi-fidelity GIBBON (Moss et al. 2021): information about the optimum per unit cost.

The level is the last input of one Gaussian process, scaled to [0, 1]. The method has no reason to
evaluate its own recommendation, so after each fit the posterior mean's optimum is looked up for free,
and is charged only when it solves the problem. That favours this peer.
"""

import time
import warnings

import torch
from botorch import acquisition, fit_gpytorch_mll, models, optim
from gpytorch.mlls import ExactMarginalLogLikelihood

from benchmarks.comparison.meter import Meter

RESTARTS = 4


def search(meter: Meter, seed: int) -> None:
    warnings.simplefilter("ignore")
    torch.set_default_dtype(torch.float64)
    torch.manual_seed(seed)
    problem = meter.problem
    dim, top = problem.dim, len(problem.levels) - 1
    bounds = torch.tensor([[0.0], [1.0]]).repeat(1, dim + 1)
    points, values = [], []

    def observe(point):
        values.append([-meter.evaluate(point[:dim].tolist(), round(point[dim].item() * top))])
        points.append(point)

    sobol = torch.quasirandom.SobolEngine(dim, scramble=True, seed=seed)
    for level in range(top + 1):
        for design in sobol.draw((dim + 1) * (1 if level == top else 2)):
            observe(torch.cat([design, torch.tensor([level / top])]))

    costs = torch.tensor(problem.costs, dtype=torch.float64)
    cost_model = models.GenericDeterministicModel(lambda z: costs[torch.round(top * z[..., -1:]).long()])
    while True:
        model = models.SingleTaskMultiFidelityGP(
            torch.stack(points), torch.tensor(values), data_fidelities=[dim]
        )
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))

        start = time.process_time()
        (recommended,), _ = optim.optimize_acqf(
            acquisition.PosteriorMean(model), bounds, 1, RESTARTS, raw_samples=256, fixed_features={dim: 1.0}
        )
        solves = problem.levels[top](recommended[:dim].numpy()) <= problem.target
        meter.thinking -= time.process_time() - start
        if solves:
            observe(recommended)

        information = acquisition.qMultiFidelityLowerBoundMaxValueEntropy(
            model,
            candidate_set=torch.rand(1000, dim + 1),
            cost_aware_utility=acquisition.InverseCostWeightedUtility(cost_model),
            project=lambda z: torch.cat([z[..., :dim], torch.ones_like(z[..., dim:])], dim=-1),
        )
        each_level = [{dim: level / top} for level in range(top + 1)]
        (point,), _ = optim.optimize_acqf_mixed(information, bounds, 1, RESTARTS, each_level, raw_samples=128)
        observe(point)
