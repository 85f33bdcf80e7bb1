"""What a finished file says of itself, in either format."""

import json
import os
from pathlib import Path

from hybridcli.errors import InputError
from hybridcli.results.batch import Work
from hybridcli.results.formats import companions_of
from hybridcli.results.hdf5 import is_result_file, open_results
from hybridcli.results.provenance import Provenance
from hybridcli.results.results import Results


def is_stored(path: str | os.PathLike[str]) -> bool:
    return is_result_file(path) or os.fspath(path).lower().endswith((".csv", ".csv.gz"))


def open_stored(path: str | os.PathLike[str]) -> Results:
    """For CSV, results that have their provenance but no data."""
    if is_result_file(path):
        return open_results(path)
    beside = companions_of(Path(path))["provenance"]
    try:
        stored = json.loads(beside.read_bytes())
        provenance = Provenance.from_dict(stored, beside)
        notices, work = tuple(stored["notices"]), Work(**stored["work"])
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(
            f"{path}: how it was made is unknown, since {beside.name} is missing or damaged"
        ) from None
    points = range(provenance.settings.scan_size)
    return Results(provenance, notices, work, os.fspath(path), None, points)
