"""Ways to integrate the fast part of a system over one step."""

from hybridcli.solvers.schemes.base import Parts, Scheme
from hybridcli.solvers.schemes.burrage import Burrage
from hybridcli.solvers.schemes.ito import Ito
from hybridcli.solvers.schemes.rosenbrock import Rosenbrock
from hybridcli.solvers.schemes.switching import Switching
from hybridcli.solvers.schemes.trapezoid import Trapezoid


def choose_scheme(parts: Parts, with_implicit: bool) -> Scheme:
    options = parts.field.state.system.options
    if options.method == "ode":
        return Rosenbrock(parts)
    if options.scheme == "auto":
        return Switching(parts, with_implicit)
    if options.scheme == "implicit":
        return Trapezoid(parts)
    return Burrage(parts) if options.scheme == "burrage" else Ito(parts)
