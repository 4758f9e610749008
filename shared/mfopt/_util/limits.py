"""What the optimiser's own time allows: the sizes of a problem, and the least price of an evaluation."""

# Even a free evaluation takes time to choose and slows the model. That counts as this share of the top's.
OVERHEAD = 0.015

MOST = {
    "variables": 100,
    "levels": 10,
    "choices": 200,
    "objectives": 6,
    "constraints": 100,
    "evaluations": 50_000,
    "uncertain inputs": 200,
    "samples": 100_000,
    "batch_size": 1_000,
    "residuals": 100_000,
    "candidates": 100_000,
    "cases": 200,
}

_ADVICE = {
    "variables": "Fix the least important ones, or parametrise the design more compactly",
    "levels": "Keep those that differ most in cost",
    "choices": "Describe the choices by a few numbers, and optimise those",
    "objectives": "Turn the less important ones into constraints",
    "constraints": "Replace each group of them by its maximum",
    "evaluations": "Start a new study, and import the best of them",
    "uncertain inputs": "Fix those that matter least at their means",
    "samples": "Lower n_samples; each one is a call of the simulator",
    "batch_size": "It is the number of evaluations that run at once; lower it to the number of workers",
    "residuals": "Thin them out, or average neighbouring ones",
    "candidates": "Leave out the rows that a quick rule rules out",
    "cases": "Give so many as a plain table of scenarios, in which likelier rows are repeated",
}


def check_size(what: str, count: int) -> None:
    if count > MOST[what]:
        raise ValueError(f"mfopt supports at most {MOST[what]:,} {what}, but got {count:,}. {_ADVICE[what]}.")
