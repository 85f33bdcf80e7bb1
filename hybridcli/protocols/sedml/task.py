"""One SED-ML task as a model and settings. What cannot be simulated is refused here, by name."""

from collections.abc import Iterator
from pathlib import PurePath
from typing import Any

from hybridcli.errors import InputError
from hybridcli.protocols.sedml import algorithms
from hybridcli.protocols.sedml.catalogue import Entry
from hybridcli.protocols.sedml.elements import Node, parse, refused
from hybridcli.protocols.sedml.models import ChangedModel, Models
from hybridcli.protocols.sedml.recorded import Recorded
from hybridcli.protocols.sedml.repeats import Repeats
from hybridcli.sbml.model import blaming, model_from
from hybridcli.sbml.names import listing
from hybridcli.settings import values
from hybridcli.settings.definition import MAX_POINTS
from hybridcli.solvers.error_limits import DEFAULT_RTOL


class Task:
    """Its `model` has the changes in its text. Its `settings` are by key, where it gives one."""

    def __init__(self, entry: Entry, origin: str, quantity: str | None = None) -> None:
        """`quantity` is the user's choice, if there is one."""
        self.id, self._sedml = entry.id, parse(entry.document.text)
        self.settings: dict[str, Any] = {}
        self.ode_settings: dict[str, Any] = {}  # those that mean something else under other methods
        self.notices: list[str] = []
        self._unknown: list[str] = []  # attributes
        with blaming(f"{origin}: task '{entry.id}'"):
            self._sedml.check(is_deep=False)
            *outer, task = chain = self._chain(entry.id)
            models = Models(self._sedml, entry.document, self.notices, self._unknown)
            repeats = Repeats(models, task.required("modelReference"), self.notices)
            self._read_simulation(
                self._sedml.part("Simulation", task.required("simulationReference"))
            )
            for repeat in outer:
                repeats.add(repeat)
            self._take_repeats(repeats)
            self._read_outputs([each.id for each in chain], repeats.model, quantity)
        name = PurePath(origin).stem if origin != "-" else "model"
        self.model = model_from(repeats.model.source, name, origin)
        if self._unknown:
            self.notices.append(f"Unknown attributes are not used: {listing(self._unknown)}.")
        self.notices = list(dict.fromkeys(self.notices))

    def _chain(self, id: str) -> list[Node]:
        """The repeats from the outermost in, and then the plain task."""
        chain = [self._sedml.part("Task", id)]
        while (task := chain[-1]).name in ("repeatedTask", "task"):
            self._unknown += task.check()
            if task.name == "task":
                return chain
            if len(inner := task.listed("SubTasks")) != 1:
                raise refused(f"a repeatedTask with {len(inner)} subTasks")
            if (repeated := self._sedml.part("Task", inner[0].required("task"))) in chain:
                raise InputError(f"{repeated} repeats itself. Correct it.")
            chain.append(repeated)
        raise refused(f"a {task.name}")

    def _read_simulation(self, course: Node) -> None:
        if course.name != "uniformTimeCourse":
            raise refused(f"a {course.name}")
        self._unknown += course.check()
        start, first, end = map(course.number, ("initialTime", "outputStartTime", "outputEndTime"))
        if not start <= first <= end:
            raise InputError(
                "its time course needs initialTime <= outputStartTime <= outputEndTime. Correct it."
            )
        self.start, self.first, self.end = start, first, end
        self.points = course.steps(MAX_POINTS) + 1
        chosen = course.named("algorithm")
        if len(chosen) > 1:
            raise InputError(f"{course} has several algorithms. Keep one.")
        self.algorithm = (chosen[0].get("kisaoID") if chosen else "") or "none"
        if method := algorithms.method_of(self.algorithm):
            self.settings["method"] = method
        for each in self._sedml.named("listOfAlgorithmParameters"):
            self._unknown += each.check()
        # Those of the whole document come first, so that the algorithm's own prevail.
        parameters = [each for owner in (self._sedml, *chosen) for each in _parameters_of(owner)]
        if unused := [
            x.get("kisaoID") or str(x) for x in parameters if not self._read_parameter(x)
        ]:
            self.notices.append(
                f"These parameters of its algorithm are not used: {listing(unused)}."
            )

    def _read_parameter(self, parameter: Node) -> bool:
        value = parameter.get("value")
        try:
            match algorithms.term_of(parameter.get("kisaoID")):
                case algorithms.SEED:
                    self.settings["seed"] = values.whole(0, 2**64 - 1)(value)
                case algorithms.LONGEST_STEP:
                    self.ode_settings["delta"] = values.positive(value)
                case algorithms.RELATIVE_TOLERANCE:
                    self.ode_settings["rtol"] = min(values.positive(value), DEFAULT_RTOL["ode"])
                case _:
                    return False
        except ValueError:  # tools write 0 for what they leave open
            return False
        return True

    def _take_repeats(self, repeats: Repeats) -> None:
        """Where runs are random, a point that is listed twice gets its two samples."""
        is_random = self.settings.get("method") != "ode"
        if (runs := repeats.runs * (repeats.copies if is_random else 1)) > 1:
            self.settings["runs"] = runs
        self.settings |= {"scan": repeats.scan, "define": repeats.define, "set": repeats.set}

    def _read_outputs(self, chain: list[str], model: ChangedModel, quantity: str | None) -> None:
        """Those of the task, or failing that those of what it repeats."""
        for each in self._sedml.named("listOfDataGenerators"):
            self._unknown += each.check()
        # The convention of BioSimulators, and of the archives that follow it.
        usual = "concentrations" if self.settings.get("method", "ode") == "ode" else "amounts"
        for id in chain:
            recorded = Recorded(self._sedml, id, model, usual, quantity)
            self.notices += recorded.notices
            if recorded.select:
                self.settings["select"] = tuple(dict.fromkeys(recorded.select))
                self.settings["define"] = recorded.define | self.settings["define"]
                self.settings["quantity"] = recorded.quantity
                return


def _parameters_of(owner: Node) -> Iterator[Node]:
    for parameter in owner.listed("AlgorithmParameters"):
        yield parameter
        yield from _parameters_of(parameter)
