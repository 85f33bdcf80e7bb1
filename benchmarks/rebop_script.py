"""The quickest rebop script for 30,000 runs of Michaelis-Menten with 101 output times."""

import rebop

system = rebop.Gillespie()
system.add_reaction(0.02, ["E", "S"], ["ES"], 0.5)
system.add_reaction(0.1, ["ES"], ["E", "P"])
core = system.gillespie  # the public `run` builds an xarray for each run, which takes far longer
start = {"E": 48, "S": 298, "ES": 2, "P": 0}
core.set_init(start)
runs, product = 30_000, 0
for run in range(runs):
    _, counts = core.run(100.0, 100, params={}, seed=run)
    product += counts["P"][-1]
print(product / runs)
