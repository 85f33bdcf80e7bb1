"""What the command line must know of a fit before anything heavy is imported."""

MASTER_EQUATION, RATE_EQUATIONS = "master-equation", "rate-equations"
PARTICLE_FILTER, SIMULATED = "particle-filter", "simulated"
LIKELIHOODS = {
    MASTER_EQUATION: "the master equation",
    PARTICLE_FILTER: "a particle filter",
    SIMULATED: "simulated ensembles",
    RATE_EQUATIONS: "the rate equations",
}
DEFAULT_BUDGET = 600.0  # seconds
