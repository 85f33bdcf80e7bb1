"""The errors that users see. Each message names the element, the cause and the remedy."""


class HybridsimError(Exception):
    """Base of every error that is reported without a traceback."""

    exit_code = 3


class InputError(HybridsimError):
    """A model, setting or result file that cannot be used as given."""

    exit_code = 2


class UnsupportedModelError(InputError):
    """Valid SBML that uses a construct which hybridsim refuses."""


class SimulationError(HybridsimError):
    """A run that could not be finished."""


class OutputError(HybridsimError):
    """Results that could not be written."""


class ClusterError(HybridsimError):
    """A Dask scheduler or worker that failed, through no fault of the model."""
