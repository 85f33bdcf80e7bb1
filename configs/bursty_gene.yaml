# A gene that makes its protein in bursts, in a cell that grows and divides. Time is in minutes.
#   hybridsim run sbml_models/bursty_gene.xml --config configs/bursty_gene.yaml
burst:
  - "express: Protein=geometric(burst_size)"
rule:
  "cell'": "ln(2) / doubling_time * cell"
divide: "cell >= 2: keep Gene"
t_end: 200
points: 401
runs: 1000
