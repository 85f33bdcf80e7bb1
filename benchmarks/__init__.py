"""hybridsim timed beside its peers. Run `python -m benchmarks --help`."""

import os

# Idle BLAS threads spin, and would be counted in the CPU time of whichever simulator ran next.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
