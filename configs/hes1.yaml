# The Hes1 oscillator, whose transcripts take `tau` minutes to arrive.
#   hybridsim run sbml_models/hes1.xml --config configs/hes1.yaml
delay:
  transcribe: tau
t_end: 720
points: 361
runs: 200
