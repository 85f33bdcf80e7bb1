"""The exact distributions that users hold."""

import io
import math
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from hybridcli.api.answers import Notices, figure_target, save_answer
from hybridcli.api.notebook import require_pandas
from hybridcli.errors import InputError
from hybridcli.model.labels import Labels
from hybridcli.results.contents.laws import STOP_TIME, JointLaw, Law, Laws
from hybridcli.results.contents.moments import Array
from hybridcli.results.contents.provenance import Provenance
from hybridcli.results.formats.law_files import laws_as_csv, laws_as_hdf5
from hybridcli.sbml.model import stored_labels

if TYPE_CHECKING:
    import pandas

    from hybridcli.plots import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Distributions:
    """What `solve` found. Arrays have the axes [time, variable], after one for each scanned id."""

    provenance: Provenance
    notices: tuple[str, ...]
    _pair: tuple[str, ...]
    _points: tuple[Laws, ...]

    def __repr__(self) -> str:
        return (
            f"<Distributions of {self.provenance.model_name}: {len(self.times)} times, "
            f"{len(self.variables)} variables, an error of at most {self.error.max():.1e}>"
        )

    @property
    def times(self) -> Array:
        """That of the stationary law is infinity."""
        return self._points[0].times

    @property
    def variables(self) -> tuple[str, ...]:
        return self.provenance.variables

    @cached_property
    def labels(self) -> Labels:
        return stored_labels(self.provenance.sbml)

    @property
    def states(self) -> int:
        """The most that were kept at one time."""
        return max(each.states for each in self._points)

    @property
    def lost(self) -> Array:
        """[time]: the probability of the states that were left out."""
        return self._by_scan(lambda laws: laws.lost)

    @property
    def error(self) -> Array:
        """[time]: how far the probability of any event may be off, by that and by integration."""
        return self._by_scan(lambda laws: laws.error)

    @property
    def mean(self) -> Array:
        return self._moment("mean")

    @property
    def sd(self) -> Array:
        return self._moment("sd")

    @property
    def stopped(self) -> Array:
        """[time]: the probability that a run has met the setting `stop`."""
        if not self.provenance.settings.stop:
            raise InputError("there is no stop; solve with --stop")
        return self._by_scan(lambda laws: laws.stopped)

    def scan_points(self) -> Iterator[tuple[dict[str, float], Self]]:
        """The scanned values and the distributions at each point."""
        settings = self.provenance.settings
        for index, laws in enumerate(self._points):
            values = settings.scan_point(index)
            only = replace(settings, scan={}, set={**settings.set, **values})
            provenance = replace(self.provenance, settings=only)
            yield values, replace(self, provenance=provenance, _points=(laws,))

    def law(self, variable: str, time: float | None = None) -> Law:
        """Its `values` and `probabilities`, by default at the end. `stop_time` has one too."""
        laws = self._only_point()
        if variable in laws.marginals:
            return laws.marginals[variable][self._index_of(time)]
        if variable == STOP_TIME and laws.stopped is not None and math.isfinite(self.times[-1]):
            return laws.stop_time()
        raise InputError(f"there is no law of '{variable}', only of {', '.join(self.variables)}")

    def joint(self, time: float | None = None) -> JointLaw:
        """Of the two variables that `solve` was given: `first`, `second` and `probabilities`."""
        joint, time = self._only_point().joint, float(self.times[self._index_of(time)])
        if time not in joint:
            raise InputError(
                f"there is no joint law at t = {time:g}; solve with --joint and --times"
            )
        return joint[time]

    def to_dataframe(self) -> "pandas.DataFrame":
        """With the rows and columns of the CSV file. Needs pandas."""
        require_pandas()
        import pandas

        text = io.BytesIO(b"".join(laws_as_csv(self.provenance, self._points, self._pair)))
        table = pandas.read_csv(text, dtype=str, keep_default_na=False)  # which keeps every digit
        return table.astype({name: float for name in table if self._pair or name != "variable"})

    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        on_notice: Callable[[str], None] | None = None,
    ) -> "Figure":
        """A Matplotlib figure, also written to `path` if that is given."""
        from hybridcli.plots.laws import plot_laws

        target, say = figure_target(path), Notices(on_notice)
        return plot_laws(self.provenance, self.labels, self._points, self._pair, target, say)

    def save(self, path: str | os.PathLike[str], *, force: bool = False) -> None:
        """Write the HDF5 or CSV file that solving with `out=path` would have."""
        save_answer(
            path,
            force,
            lambda: laws_as_hdf5(self.provenance, self._points, self._pair, self.notices),
            lambda: laws_as_csv(self.provenance, self._points, self._pair),
        )

    def _moment(self, name: str) -> Array:
        def of(laws: Laws) -> Array:
            return np.array(
                [[getattr(x, name) for x in each] for each in laws.marginals.values()]
            ).T

        return self._by_scan(of)

    def _by_scan(self, of: Callable[[Laws], Any]) -> Array:
        values = np.array([of(laws) for laws in self._points])
        return values.reshape(self.provenance.scan_shape + values.shape[1:])

    def _only_point(self) -> Laws:
        if self.provenance.settings.scan:
            raise InputError("this is a scan; take one of its `scan_points()` first")
        return self._points[0]

    def _index_of(self, time: float | None) -> int:
        matches = (
            np.flatnonzero(np.isclose(self.times, time, 1e-9, 0)) if time is not None else [-1]
        )
        if not len(matches):
            raise InputError(f"there is no output at time {time:g}; solve with it among --times")
        return int(matches[0])
