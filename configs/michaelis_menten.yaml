# Michaelis-Menten kinetics at the settings of Ganguly, Altintan and Koeppl, section 6.1.
#   hybridsim run sbml_models/michaelis_menten.xml --config configs/michaelis_menten.yaml
eps: 0.25
delta: 0.3
repartition_every: 50
partition: bound
scheme: burrage
t_end: 100
runs: 30000
