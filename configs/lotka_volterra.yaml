# The Lotka-Volterra model at the settings of Ganguly, Altintan and Koeppl, section 6.3.
#   hybridsim run sbml_models/lotka_volterra.xml --config configs/lotka_volterra.yaml
eps: 0.03
delta: 0.5
repartition_every: 50
partition: bound
scheme: burrage
t_end: 15
points: 151
runs: 15000
