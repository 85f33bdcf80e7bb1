"""Figures. Matplotlib is slow to import, so it loads only when one is drawn."""

import logging
import os
from collections.abc import Callable, Mapping
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hybridcli.errors import InputError
from hybridcli.plots.request import Request
from hybridcli.results.files.destination import check_destination

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Figure

    from hybridcli.results.stored.ensemble import StoredEnsemble

FORMATS = (".png", ".svg", ".pdf")


def check_plot_path(path: str | os.PathLike[str], *, may_replace: bool = True) -> None:
    """Meet a bad name before the simulation, not after it."""
    target = Path(path)
    if target.suffix.lower() not in FORMATS:
        raise InputError(f"{path}: a figure's name must end in .png, .svg or .pdf")
    check_destination(target, may_replace=may_replace)


def plot_results(
    results: "StoredEnsemble",
    path: str | os.PathLike[str] | None,
    request: Request | None = None,
    on_notice: Callable[[str], None] | None = None,
) -> "Figure":
    """Without a request: one run and its timeline, above the ensemble if there is one."""
    if path is not None:
        check_plot_path(path)
    from hybridcli.plots.compose import results_figure
    from hybridcli.plots.style import PRINT_DPI, save, styled

    with styled():
        figure = results_figure(results, request or Request(), on_notice or (lambda _: None))
        if path is not None:
            save(figure, path, PRINT_DPI)
    return figure


def plot_with(
    results: "StoredEnsemble", path: str | os.PathLike[str] | None, choices: Mapping[str, Any]
) -> "Figure":
    """From the keywords of `Results.plot`."""
    known = [each.name for each in fields(Request)]
    if unknown := [key for key in choices if key not in known]:
        raise InputError(f"plot has no keyword '{unknown[0]}'; it has {', '.join(known)}")
    if isinstance(shown := choices.get("timeline"), bool):
        choices = {**choices, "timeline": "compact" if shown else "off"}
    target = None if path is None else Path(path).expanduser()
    return plot_results(results, target, Request(**choices), logging.getLogger("hybridcli").warning)
