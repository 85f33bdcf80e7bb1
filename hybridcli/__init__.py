"""Exact and jump-diffusion simulation of SBML reaction networks.

The names here are the public API. Each is imported on first use, so that `hybridsim --help`
loads no numerical library.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from hybridcli.errors import HybridsimError, InputError
from hybridcli.version import __version__

if TYPE_CHECKING:
    from hybridcli.analysis.compare import compare
    from hybridcli.analysis.verdict import Comparison
    from hybridcli.api.distributions import Distributions
    from hybridcli.api.fit import Fit, fit
    from hybridcli.api.rare import RareEvent, rare
    from hybridcli.api.results import Results, open_results
    from hybridcli.api.sensitivity import Sensitivities, sensitivity
    from hybridcli.api.simulation import simulate
    from hybridcli.api.solving import solve
    from hybridcli.sbml import Model
    from hybridcli.sbml import read_model as load_model
    from hybridcli.settings import Settings

__all__ = [
    "Comparison",
    "Distributions",
    "Fit",
    "HybridsimError",
    "InputError",
    "Model",
    "RareEvent",
    "Results",
    "Sensitivities",
    "Settings",
    "__version__",
    "compare",
    "fit",
    "load_model",
    "open_results",
    "rare",
    "sensitivity",
    "simulate",
    "solve",
]

_HOMES = {
    "Comparison": "analysis.verdict:Comparison",
    "Distributions": "api.distributions:Distributions",
    "Fit": "api.fit:Fit",
    "Model": "sbml:Model",
    "RareEvent": "api.rare:RareEvent",
    "Results": "api.results:Results",
    "Sensitivities": "api.sensitivity:Sensitivities",
    "Settings": "settings:Settings",
    "compare": "analysis.compare:compare",
    "fit": "api.fit:fit",
    "load_model": "sbml:read_model",
    "open_results": "api.results:open_results",
    "rare": "api.rare:rare",
    "sensitivity": "api.sensitivity:sensitivity",
    "simulate": "api.simulation:simulate",
    "solve": "api.solving:solve",
}

if not TYPE_CHECKING:  # or type checkers would accept any name

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'hybridcli' has no attribute '{name}'")
        module, _, attribute = _HOMES[name].partition(":")
        return getattr(import_module(f"hybridcli.{module}"), attribute)

    def __dir__() -> list[str]:
        return __all__
