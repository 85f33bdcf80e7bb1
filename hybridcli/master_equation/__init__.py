"""The exact law of a small network, by finite state projection (Munsky and Khammash 2006).

Internal. Importing it loads SciPy, so a command imports it only when it is needed.
"""

from hybridcli.master_equation.solution import Solution, solve
from hybridcli.results.contents.laws import Law

__all__ = ["Law", "Solution", "solve"]
