"""pymoo's conventions: its loop, evaluator, runners, terminations, output and checkpoints."""
