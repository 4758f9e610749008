"""The simulators behind the examples. None of them knows about optimisation."""
