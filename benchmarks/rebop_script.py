"""The quickest rebop script for 30,000 runs of Michaelis-Menten with 101 output times."""

import numpy as np
import rebop

system = rebop.Gillespie()
system.add_reaction(0.02, ["E", "S"], ["ES"], 0.5)
system.add_reaction(0.1, ["ES"], ["E", "P"])
core = system.gillespie  # the public `run` builds an xarray for each run, which takes far longer
start = {"E": 48, "S": 298, "ES": 2, "P": 0}
core.set_init(start)
ensemble = np.empty((30_000, len(start), 101))
for run in range(len(ensemble)):
    _, counts = core.run(100.0, 100, params={}, seed=run)
    ensemble[run] = [counts[name] for name in start]
print(*ensemble[:, :, -1].mean(axis=0))
