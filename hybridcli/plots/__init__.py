"""Figures. Matplotlib is slow to import, so it loads only when one is drawn."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from hybridcli.errors import InputError
from hybridcli.plots.request import Request
from hybridcli.results.destination import check_destination

if TYPE_CHECKING:
    from hybridcli.results.results import Results

FORMATS = (".png", ".svg", ".pdf")


def check_plot_path(path: str | os.PathLike[str], *, may_replace: bool = True) -> None:
    """Meet a bad name before the simulation, not after it."""
    target = Path(path)
    if target.suffix.lower() not in FORMATS:
        raise InputError(f"{path}: a figure's name must end in .png, .svg or .pdf")
    check_destination(target, may_replace=may_replace)


def plot_results(
    results: "Results",
    path: str | os.PathLike[str],
    request: Request | None = None,
    on_notice: Callable[[str], None] | None = None,
) -> None:
    """Without a request: one run above its timeline, beside the ensemble if there is one."""
    check_plot_path(path)
    from hybridcli.plots.compose import results_figure
    from hybridcli.plots.style import save, styled

    with styled():
        save(results_figure(results, request or Request(), on_notice or (lambda _: None)), path)
