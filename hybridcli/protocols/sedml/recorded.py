"""What a task's data generators record."""

from typing import NamedTuple

from hybridcli.errors import InputError
from hybridcli.protocols.formulas import unused_id
from hybridcli.protocols.sedml import algorithms
from hybridcli.protocols.sedml.elements import Node
from hybridcli.protocols.sedml.mathml import bare
from hybridcli.protocols.sedml.models import ChangedModel
from hybridcli.protocols.sedml.targets import FORMS
from hybridcli.sbml.reading.infix import QUANTITIES

_FUNCTIONS = {quantity: function for function, quantity in QUANTITIES.items()}
_LONGEST_CHAIN = 50  # of generators that read one another


class _Reading(NamedTuple):
    """What a variable reads. The id of time is empty, and only a species has a quantity."""

    id: str
    quantity: str = ""
    is_rate: bool = False
    is_stated: bool = False  # whether the variable names the quantity


class Recorded:
    """The ids to select, the quantity of the species, and a definition for each formula."""

    def __init__(
        self, sedml: Node, task: str, model: ChangedModel, usual: str, chosen: str | None
    ) -> None:
        """`usual` is the quantity of a variable that names none, and `chosen` is the user's."""
        self._model, self._task, self._usual = model, task, usual
        self._generators = {each.id: each for each in sedml.listed("DataGenerators")}
        self.select: list[str] = []
        self.define: dict[str, str] = {}
        self.notices: list[str] = []
        self._readings: dict[Node, _Reading | InputError] = {}
        own = {x: found for x in sedml.listed("DataGenerators") if (found := self._read_by(x))}
        wanted = {
            each.quantity for found in own.values() for each in found if isinstance(each, _Reading)
        }
        self.quantity = next(
            (x for x in ("concentrations", "amounts", "counts") if x in wanted), None
        )
        self._formulas: dict[Node, str] = {}
        for generator, found in own.items():
            self._add(generator, [each for each in found if isinstance(each, _Reading)], chosen)

    def _read_by(self, generator: Node) -> list[_Reading | InputError]:
        """Of this task, also by way of other generators."""
        found, reached = [], [generator]
        for each in reached:
            for variable in each.listed("Variables"):
                if (other := self._generator_of(variable)) and other not in reached:
                    reached.append(other)
                elif not other and variable.get("taskReference") == self._task:
                    if variable not in self._readings:
                        try:
                            self._readings[variable] = self._reading(variable)
                        except InputError as error:
                            self._readings[variable] = error
                    found.append(self._readings[variable])
        return found

    def _generator_of(self, variable: Node) -> Node | None:
        target = variable.get("target")
        return self._generators.get(target[1:]) if target.startswith("#") else None

    def _reading(self, variable: Node) -> _Reading:
        document, terms = self._model.document, algorithms.terms_of(variable)
        if algorithms.TIME in terms:
            return _Reading("")
        target = variable.required("target")
        element, attribute = self._model.targets.find(target)
        id = element.id
        if id not in document.quantities and id not in document.reactions:
            raise InputError(f"its target {target} has no value.")
        rates = terms & algorithms.RATES.keys()
        named = {algorithms.QUANTITIES.get(x) or algorithms.RATES.get(x) for x in terms} - {
            None,
            "",
        }
        stated = named.pop() if len(named) == 1 else FORMS.get(attribute)
        quantity = (stated or self._usual) if id in document.species else ""
        is_rate = bool(rates) and id not in document.reactions  # whose value is its rate
        return _Reading(id, quantity, is_rate, bool(stated))

    def _add(self, generator: Node, readings: list[_Reading], chosen: str | None) -> None:
        try:
            if self._model.writer.has_draw(generator):
                raise InputError("it draws at random.")
            formula = self._formula(generator)
        except InputError as error:
            ids = [each.id for each in readings if each.id]
            instead = " The values that it reads are recorded instead." * bool(ids)
            self.notices.append(
                f"The data generator '{generator.id}' is left out: {error}{instead}"
            )
            self.select += ids
            return
        only = next((each for each in readings if self._term(each) == formula), None)
        if only and not only.is_rate and only.quantity in ("", self.quantity):
            self.select += filter(None, [only.id])
            if not (only.is_stated and only.quantity) or chosen in (None, only.quantity):
                return
        id = unused_id(generator.required("id"), self._model.document, self.define)
        self.define[id] = bare(formula)
        self.select.append(id)

    def _formula(self, generator: Node, depth: int = 0) -> str:
        if depth > _LONGEST_CHAIN:
            raise InputError("it reads itself.")
        variables = {each.id: each for each in generator.listed("Variables")}

        def meaning_of(name: str) -> str:
            if not (variable := variables.get(name)):
                raise InputError(f"it reads '{name}', which it does not define.")
            _check_is_plain(variable)
            if other := self._generator_of(variable):
                if self._model.writer.has_draw(other):
                    raise InputError("it draws at random.")
                return self._formula(other, depth + 1)
            reading = self._readings.get(variable, InputError("it reads another task, or data."))
            if isinstance(reading, InputError):
                raise reading
            return self._term(reading)

        if generator not in self._formulas:
            self._formulas[generator] = self._model.writer.formula(generator, meaning_of)
        return self._formulas[generator]

    def _term(self, reading: _Reading) -> str:
        """It means the same whatever the output shows."""
        spelling = self._model.writer.spelling
        text = reading.id or spelling("time")
        if reading.quantity:
            text = f"{spelling(_FUNCTIONS[reading.quantity])}({text})"
        return f"{spelling('rateOf')}({text})" if reading.is_rate else text


def _check_is_plain(variable: Node) -> None:
    """That it is a value or a rate at each time."""
    if variable.get("dimensionTerm") or any(each.children for each in variable.children):
        raise InputError("it reduces a whole time course.")
    known = {algorithms.TIME, algorithms.FLUX, *algorithms.QUANTITIES, *algorithms.RATES}
    by = algorithms.term_of(variable.get("symbol2") or "time")
    if (
        not algorithms.terms_of(variable) <= known
        or by != algorithms.TIME
        or variable.get("target2")
    ):
        words = filter(None, map(variable.get, ("symbol", "term", "symbol2", "target2")))
        raise InputError(f"{' with '.join(words)} is not supported.")
