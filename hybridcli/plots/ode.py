"""The solution of the rate equations, to draw over stochastic results."""

from collections.abc import Sequence
from typing import Any

from matplotlib.artist import Artist
from matplotlib.lines import Line2D

from hybridcli.errors import HybridsimError
from hybridcli.plots.style import REFERENCE
from hybridcli.results.contents.moments import Array
from hybridcli.results.stored.ensemble import StoredEnsemble
from hybridcli.settings import SPECS, Settings

ODE_LINE: dict[str, Any] = {"color": REFERENCE, "linestyle": "--", "linewidth": 1.0, "zorder": 3}


def ode_solution(
    results: StoredEnsemble, names: Sequence[str], times: Sequence[float] | None = None
) -> Array:
    """[time, variable], for the stored model and its settings at one point of a scan."""
    from hybridcli.ensemble.mean_path import mean_path  # loads the compiler, which is slow
    from hybridcli.sbml import Model

    ids = tuple(results.variables[index] for index in results.variable_indices(names))
    stored = results.settings.to_dict()
    kept = {key: value for key, value in stored.items() if SPECS[key].group in ("model", "record")}
    kept |= {"select": tuple(dict.fromkeys(ids)), "every_firing": False}
    kept |= {key: stored[key] for key in ("runs", "seed", "keep_going")}
    try:
        model = Model.from_text(results.provenance.sbml, results.provenance.model_name)
        path = mean_path(model, Settings(**kept))
    except HybridsimError as error:
        raise type(error)(f"--ode: the rate equations could not be solved. {error}") from None
    return path[results.time_indices(times)][:, list(map(kept["select"].index, ids))]


def ode_key(is_drawn: bool) -> list[tuple[Artist, str]]:
    """Its entry in a legend."""
    return [(Line2D([], [], **ODE_LINE), "ODE")] if is_drawn else []
