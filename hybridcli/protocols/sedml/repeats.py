"""A repeatedTask as runs, a scan, or values that are drawn for each run."""

import itertools
from collections import Counter
from dataclasses import dataclass, field

from hybridcli.errors import InputError
from hybridcli.model.expression import Expr
from hybridcli.protocols.formulas import unused_id
from hybridcli.protocols.sedml.elements import Node, refused
from hybridcli.protocols.sedml.mathml import bare, number
from hybridcli.protocols.sedml.models import ChangedModel, Models, Place
from hybridcli.sbml.names import listing
from hybridcli.settings import values

_MOST_READINGS = 20_000  # of the model by a repeatedTask, or of ranges by one of its repeats
_LONGEST_CHAIN = 50  # of ranges that read one another

Changes = list[tuple[Place, float]]


@dataclass
class Repeats:
    """What the repeats of a task, from the outermost in, make of its model and settings."""

    models: Models
    model_id: str
    notices: list[str]
    runs: int = 1
    copies: int = 1  # the most times that a point of the scan is listed
    scan: dict[str, tuple[float, ...]] = field(default_factory=dict)
    define: dict[str, str] = field(default_factory=dict)
    set: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.model: ChangedModel = self.models[self.model_id]
        self._outer: list[list[Changes]] = []  # by repeatedTask and repeat

    def add(self, task: Node) -> None:
        repeat = _Repeat(task, self)
        if task.get("resetModel").lower() not in ("true", "1") and repeat.count > 1:
            raise refused('a repeatedTask with resetModel="false"')
        if not repeat.changes:
            self.runs *= repeat.count
            return
        contexts = (list(itertools.chain(*each)) for each in itertools.product(*self._outer))
        rows = repeat.rows(next(contexts))
        for context in contexts if repeat.model_readings else ():
            if repeat.rows(context) != rows:
                raise refused(f"{task}, which reads what an outer repeat changes,")
        if twice := [id for id in rows[0] if id in self.scan or id in self.set]:
            raise refused(f"setting {listing(twice)} in two nested repeats")
        self._outer.append([[x for x in row.values() if not isinstance(x[1], str)] for row in rows])  # type: ignore[misc]
        self._add_rows(repeat, rows)

    def _add_rows(
        self, repeat: "_Repeat", rows: list[dict[str, tuple[Place, float | str]]]
    ) -> None:
        columns: dict[str, list[float]] = {}
        for id, (place, first) in rows[0].items():
            column = [row[id][1] for row in rows]
            if any(isinstance(value, str) for value in column) and len(set(column)) > 1:
                raise refused(f"a draw for '{id}' that changes with the range")
            start = self.model.starting_value(place) if isinstance(first, str) else first
            self.model = self.model.with_value(place, start)
            if id in self.model.document.assignment_rules:
                continue
            if isinstance(first, str):
                self.set[id] = bare(first)
            elif len(set(column)) > 1 or id in repeat.ranged:
                columns[id] = list(map(float, column))
        # The last mention of a point gives its place, so that a scan ends as the task does.
        listed = list(zip(*columns.values(), strict=True))
        points = list(dict.fromkeys(reversed(listed)))[::-1]
        if not points:
            self.runs *= repeat.count
            return
        if len(points) < len(listed):
            self.copies *= max(Counter(listed).values())
            self.notices.append(f"A value that {repeat.task} repeats is one point of the scan.")
        if len(columns) == 1:
            self.scan[next(iter(columns))] = tuple(value for (value,) in points)
        else:
            last = {point: n for n, point in enumerate(listed)}
            self._scan_together(repeat, [last[point] for point in points], columns)

    def _scan_together(
        self, repeat: "_Repeat", kept: list[int], columns: dict[str, list[float]]
    ) -> None:
        """A scan is a grid, so values that move in step follow one new parameter."""
        name = unused_id(repeat.master.id, self.model.document, self.define)
        axis = [repeat.master_value(n) for n in kept]
        axis = axis if len(set(axis)) == len(axis) else list(map(float, kept))
        self.define[name], self.scan[name] = repr(axis[0]), tuple(axis)
        for id, column in columns.items():
            pairs = zip(kept, axis, strict=True)
            pieces = (f'{number(column[n])}, "{name}" == {number(at)}' for n, at in pairs)
            self.set[id] = f"{self.model.writer.spelling('piecewise')}({', '.join(pieces)})"
        self.notices.append(f"The scan of {name} sets {listing(columns)} together.")


class _Repeat:
    """One repeatedTask, and the values that it sets."""

    def __init__(self, task: Node, whole: Repeats) -> None:
        self.task, self._whole, self._model = task, whole, whole.model
        self._ranges = {each.id: each for each in task.listed("Ranges")}
        self._listed = {
            id: _values_of(each)
            for id, each in self._ranges.items()
            if each.name != "functionalRange"
        }
        self.master = self._range(task.required("range"))
        self.count = len(self._listed[self._counting(self.master).id])
        self.changes: list[tuple[Node, Place]] = []
        for change in [*task.listed("Changes"), *task.listed("SubTasks")[0].listed("Changes")]:
            if change.name != "setValue":
                raise refused(f"a {change.name} in {task}")
            if (other := change.get("modelReference") or whole.model_id) == whole.model_id:
                self.changes.append((change, self._model.place(change)))
            else:
                whole.models[other]
                whole.notices.append(
                    f"Since it is for the model '{other}', {change} has no effect."
                )
        self.model_readings = 0
        self.ranged: set[str] = set()  # the ids whose values come from a range
        self._read_ranges: list[Node] = []

    def master_value(self, n: int) -> float:
        return self._listed[self._counting(self.master).id][n]

    def rows(self, outer: Changes) -> list[dict[str, tuple[Place, float | str]]]:
        """By repeat and id: a number, or a formula that draws."""
        rows, writer = [], self._model.writer
        for n in range(self.count):
            row: dict[str, tuple[Place, float | str]] = {}
            self._read_ranges = []
            for change, place in self.changes:
                before = len(self._read_ranges)
                formula = self._formula(change, n, outer, row)
                self.ranged |= {place.id} if len(self._read_ranges) > before else set()
                value: Expr = writer.value(formula, change)
                scaled = formula if place.per_value == 1 else f"({formula} / {place.per_value!r})"
                row[place.id] = place, value.value / place.per_value if not value.kinds else scaled
            if any(
                uses > 1 and writer.has_draw(x) for x, uses in Counter(self._read_ranges).items()
            ):
                raise refused(f"a range that draws and is read twice in {self.task}")
            rows.append(row)
        return rows

    def _formula(
        self,
        owner: Node,
        n: int,
        outer: Changes,
        row: dict[str, tuple[Place, float | str]],
        depth: int = 0,
    ) -> str:
        variables = {each.id: each for each in owner.listed("Variables")}

        def meaning_of(name: str) -> str:
            if (variable := variables.get(name)) and not variable.get("target").startswith("#"):
                # Ranges are worked out before the changes of their repeat are made.
                return number(self._model_value(variable, outer, {} if depth else row))
            span = self._range(variable.get("target")[1:] if variable else name)
            self._read_ranges.append(span)
            if span.id in self._listed:
                if n >= len(self._listed[span.id]):
                    raise InputError(f"{span} is shorter than {self.master}. Correct it.")
                return number(self._listed[span.id][n])
            if depth > _LONGEST_CHAIN or len(self._read_ranges) > _MOST_READINGS:
                raise InputError(f"{span} is defined by itself. Correct it.")
            return self._formula(span, n, outer, row, depth + 1)

        return self._model.writer.formula(owner, meaning_of)

    def _model_value(
        self, variable: Node, outer: Changes, row: dict[str, tuple[Place, float | str]]
    ) -> float:
        whole = self._whole
        if (other := variable.get("modelReference") or whole.model_id) != whole.model_id:
            return whole.models[other].starting_value(whole.models[other].place(variable))
        self.model_readings += 1
        if self.model_readings > _MOST_READINGS:
            raise refused(f"{self.task}, which reads the model over {_MOST_READINGS:,} times,")
        numbers = [(place, value) for place, value in row.values() if not isinstance(value, str)]
        if whole.set or len(numbers) < len(row):
            raise refused(f"{variable}, which may read a value that is drawn or scanned,")
        return self._model.starting_value(self._model.place(variable), [*outer, *numbers])

    def _range(self, id: str) -> Node:
        if id not in self._ranges:
            raise InputError(f"{self.task} has no range or variable '{id}'. Correct it.")
        return self._ranges[id]

    def _counting(self, span: Node) -> Node:
        """The range that gives a functional one its length."""
        for _ in range(_LONGEST_CHAIN):
            if span.id in self._listed:
                return span
            span = self._range(span.required("range"))
        raise InputError(f"{span} is defined by itself. Correct it.")


def _values_of(span: Node) -> tuple[float, ...]:
    if span.name == "vectorRange":
        if not span.children:
            raise InputError(f"{span} has no values. Give it some.")
        return tuple(value.number() for value in span.children)
    if span.name != "uniformRange":
        raise refused(f"a {span.name}")
    start, end, count = span.number("start"), span.number("end"), span.steps(10**6) + 1
    if (kind := (span.get("type") or "linear")[:3].lower()) not in ("lin", "log"):
        raise InputError(f"{span} has the type '{span.get('type')}'. Write linear or log.")
    try:
        return values.series(f"{kind}:{start!r}:{end!r}:{count}" if count > 1 else start)
    except ValueError as error:
        raise InputError(f"{span}: {error}") from None
