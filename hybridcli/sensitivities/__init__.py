"""How the statistics of an ensemble change with the parameters."""

DEFAULT_RUNS = 10_000
ESTIMATORS = ("auto", "master-equation", "split-coupling", "common-random-numbers")
