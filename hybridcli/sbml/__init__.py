"""SBML to `Network`. Internal.

A file is decoded (`source`), screened (`screening`), flattened (`composition`) and read by libsbml
into a plain `Document` (`reader`). `build` turns that into a `Network` for given settings.
"""

from hybridcli.sbml.build import build_network
from hybridcli.sbml.model import Model, read_model
from hybridcli.sbml.names import resolve_id

__all__ = ["Model", "build_network", "read_model", "resolve_id"]
