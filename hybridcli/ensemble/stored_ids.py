"""The variables of stored results that a user names."""

from collections.abc import Sequence

from hybridcli.results.results import Results


def stored_ids(select: Sequence[str], stored: Results) -> list[str]:
    """A variable may be called by its SBML name, which takes reading the stored model."""
    if all(name in stored.variables for name in select):
        return list(select)
    from hybridcli.ensemble.job import network_for
    from hybridcli.sbml import Model, resolve_id

    model = Model.from_text(stored.provenance.sbml, stored.origin)
    network = network_for(model, stored.settings)
    return [name if name in stored.variables else resolve_id(network, name) for name in select]
