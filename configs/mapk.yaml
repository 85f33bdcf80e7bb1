# The MAPK cascade at the settings of Ganguly, Altintan and Koeppl, section 6.4, which times one run.
#   hybridsim run sbml_models/mapk.xml --config configs/mapk.yaml
eps: 0.3
delta: 2
repartition_every: 20
rtol: 1e-9
atol: 1e-12
partition: bound
scheme: burrage
t_end: 10
runs: 1
set:
  omega: 1  # the volume factor; the paper takes it up to 1e8
