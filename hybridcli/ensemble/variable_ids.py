"""The variables of a result that a user names."""

from collections.abc import Sequence

from hybridcli.results.stored.ensemble import StoredEnsemble


def variable_ids(select: Sequence[str], results: StoredEnsemble) -> list[str]:
    """A variable may be called by its SBML name, which takes reading the stored model."""
    if all(name in results.variables for name in select):
        return list(dict.fromkeys(select))
    from hybridcli.ensemble.job import network_for  # loads the compiler, which is slow
    from hybridcli.ensemble.resolving import selected_ids
    from hybridcli.sbml.model import Model, blaming

    model = Model.from_text(results.provenance.sbml, results.origin)
    network = network_for(model, results.settings)
    with blaming(results.origin):
        return list(selected_ids(network, select))
