"""Which runs are simulated, in which blocks, on which threads or workers."""
