"""What the axes of a figure say that the variables are."""

from collections.abc import Sequence

from matplotlib.figure import SubFigure

from hybridcli.model.labels import Dimension, Labels
from hybridcli.results.stored.ensemble import StoredEnsemble
from hybridcli.settings import Settings


def dimension_of(results: StoredEnsemble, id: str) -> Dimension:
    return dimension_in(results.settings, results.labels, id)


def dimension_in(settings: Settings, labels: Labels, id: str) -> Dimension:
    if id in settings.define:
        return Dimension("value")
    is_rescaled = settings.molecules_per_unit is not None
    return labels.dimension(id, settings.quantity, is_rescaled)


def label_values(
    figure: SubFigure, results: StoredEnsemble, names: Sequence[str], when: str = ""
) -> None:
    """One label for all the panels if they agree, and else one for each."""
    texts = [dimension_of(results, id).axis for id in names]
    if len(set(texts)) == 1 and len(texts) > 1:
        figure.supylabel(f"{texts[0]} {when}".rstrip())
        return
    for axes, text in zip(figure.axes, texts, strict=True):
        axes.set_ylabel(f"{text}\n{when}".rstrip())
