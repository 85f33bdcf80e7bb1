"""Typed settings: one definition gives the flags, the YAML keys and the Python keywords."""

from hybridcli.settings.definition import SPECS, Settings, Spec, flag_of
from hybridcli.settings.layers import load_settings, with_values

__all__ = ["SPECS", "Settings", "Spec", "flag_of", "load_settings", "with_values"]
