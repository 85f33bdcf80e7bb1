# The circadian oscillator of Vilar et al. (2002), with the method's defaults. Time is in hours.
#   hybridsim run sbml_models/vilar.xml --config configs/vilar.yaml
t_end: 200
points: 401
runs: 100
