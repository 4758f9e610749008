"""Optuna's conventions: the sampler's and the pruner's hooks, enqueued trials, `best_trial`."""
