"""BoTorch's risk-averse optimisation on the top level alone, set up as its tutorials do.

One Gaussian process spans the design and the uncertain inputs, or sees the tolerances as input
perturbations. Log noisy expected improvement of the CVaR chooses the design, and the uncertain inputs
of each simulation are drawn at random. The answer is the design with the best posterior CVaR.
"""

import warnings

import numpy as np
import torch
from botorch import fit_gpytorch_mll
from botorch.acquisition import qLogNoisyExpectedImprovement, qSimpleRegret
from botorch.acquisition.risk_measures import CVaR
from botorch.models import SingleTaskGP
from botorch.models.transforms.input import AppendFeatures, InputPerturbation
from botorch.optim import optimize_acqf
from botorch.sampling import SobolQMCNormalSampler
from gpytorch.mlls import ExactMarginalLogLikelihood
from scipy.stats import qmc

from benchmarks.surrogate_risk.problems import ALPHA

SCENARIOS, FINAL_SCENARIOS = 40, 200  # two and ten of them in the tail
BASELINE = 4  # earlier designs to improve on: the joint posterior grows as the cube of their scenarios


def search(problem, n_runs, seed):
    warnings.simplefilter("ignore")
    torch.set_default_dtype(torch.float64)
    torch.manual_seed(seed)
    rng, dim, distributions = np.random.default_rng(seed), problem.dim, list(problem.inputs.values())
    low, high = np.array([d.ppf([1e-4, 1 - 1e-4]) for d in distributions]).T
    box = torch.tensor([[0.0], [1.0]]).repeat(1, dim)
    points, values, learned = [], [], {}

    def inputs(probabilities):
        return np.column_stack([d.ppf(p) for d, p in zip(distributions, probabilities.T, strict=True)])

    def observe(x):
        (u,) = inputs(rng.random((1, len(distributions))))
        values.append([-float(problem.simulate(x, dict(zip(problem.inputs, u, strict=True)), "fine"))])
        points.append(np.clip(x + u, 0, 1) if problem.tolerances else np.append(x, (u - low) / (high - low)))

    def fitted(count):
        u = inputs(qmc.LatinHypercube(len(distributions), scramble=False, seed=seed).random(count))
        if problem.tolerances:
            transform = InputPerturbation(torch.tensor(u), bounds=box)
        else:
            transform = AppendFeatures(torch.tensor((u - low) / (high - low)))
        model = SingleTaskGP(torch.tensor(np.array(points)), torch.tensor(values), input_transform=transform)
        model.load_state_dict(learned, strict=False, keep_transforms=False)  # a warm start
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        learned.update({name: value.detach() for name, value in model.named_parameters()})
        sampler = SobolQMCNormalSampler(torch.Size([64]))
        return {"model": model, "objective": CVaR(ALPHA, count), "sampler": sampler}

    def best(acquisition, steps):
        return optimize_acqf(acquisition, box, 1, 3, raw_samples=64, options={"maxiter": steps})[0][0].numpy()

    for x in qmc.Sobol(dim, seed=seed).random(2 * (dim + len(distributions) * (not problem.tolerances)) + 2):
        observe(x)
    while len(points) < n_runs:
        parts, designs = fitted(SCENARIOS), torch.tensor(np.array(points))[:, :dim]
        with torch.no_grad():
            leaders = designs[qSimpleRegret(**parts)(designs[:, None]).argsort(descending=True)[:BASELINE]]
        parts["sampler"] = SobolQMCNormalSampler(torch.Size([64]))
        observe(best(qLogNoisyExpectedImprovement(X_baseline=leaders, prune_baseline=False, **parts), 15))
    return best(qSimpleRegret(**fitted(FINAL_SCENARIOS)), 50).tolist()
