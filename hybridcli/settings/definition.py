"""Every setting, once."""

import math
from collections.abc import Mapping
from dataclasses import MISSING, dataclass, field, fields
from functools import cached_property
from typing import Any, Literal

from hybridcli.errors import InputError
from hybridcli.settings import values
from hybridcli.settings.run_table import RunTable, read_start, read_table
from hybridcli.settings.signals import read_signals
from hybridcli.settings.volumes import read_volume

DEFAULT_T_END = 100.0
DEFAULT_POINTS = 101
DEFAULT_TIMELINES = 100
MAX_RUNS = 10**10  # the time spent fast is summed over runs in 64 bits
MAX_POINTS = 10**7
MAX_SCAN_POINTS = 10**6

Group = Literal["method", "model", "record", "ensemble", "batch"]
TABLES = ("parameters", "start_from")  # the settings that become a `RunTable` once they are read


class DefaultInt(int):
    """A number that nobody chose, so that a task or a table may replace it."""


class DefaultStr(str):
    """The same for a word."""


class DefaultFloat(float):
    """The same for a number that depends on other settings."""


_UNCHOSEN = (DefaultInt, DefaultStr, DefaultFloat)

# By partition. Under `auto` the conditions beside the bound decide what is accurate, and the gate
# holds at this ε on the published models that SSA can check. Under `bound`, ε itself decides.
DEFAULT_EPS = {"auto": DefaultFloat(1.0), "bound": DefaultFloat(0.1)}


@dataclass(frozen=True)
class Spec:
    """How a setting is read and described. Those of the group `batch` never change the data."""

    group: Group
    read: values.Reader[Any]
    metavar: str  # empty for a switch
    help: str
    default: str = ""  # in words
    aliases: tuple[str, ...] = ()
    repeatable: bool = False


def _setting(
    default: Any,
    group: Group,
    read: values.Reader[Any],
    metavar: str,
    help: str,
    shown: str = "",
    aliases: tuple[str, ...] = (),
) -> Any:
    shown = shown or (str(default) if metavar and default else "")
    metadata = {"spec": Spec(group, read, metavar, help, shown, aliases, default in ({}, ()))}
    if default == {}:
        return field(default_factory=dict, metadata=metadata)
    return field(default=default, metadata=metadata)


def _one_of(words: str, group: Group, help: str) -> Any:
    """The first word is the default."""
    choices = words.split("|")
    return _setting(DefaultStr(choices[0]), group, values.choice(*choices), words, help)


def _switch(group: Group, help: str) -> Any:
    return _setting(False, group, values.truth, "", help)


def flag_of(key: str) -> str:
    return "--" + key.replace("_", "-")


def scan_text(point: Mapping[str, float]) -> str:
    return ", ".join(f"{name}={value:.12g}" for name, value in point.items())


@dataclass(frozen=True)
class Settings:
    """What to simulate, record and write, checked on construction.

    None leaves a value to its default, which may depend on others.
    """

    # fmt: off
    method: Literal["hybrid", "ssa", "cle", "ode"] = _one_of(
        "hybrid|ssa|cle|ode", "method",
        "Jump-diffusion, exact, all reactions diffusive, or no noise.")
    eps: float = _setting(
        DEFAULT_EPS["auto"], "method", values.not_negative, "X",
        "Epsilon: a reaction may be fast when its error bound is at most this.",
        "1, or 0.1 with --partition bound", aliases=("epsilon", "ε"))
    delta: float | None = _setting(
        None, "method", values.positive, "X",
        "Delta: the longest step.", "t_end/100", aliases=("δ", "∆"))
    repartition_every: int = _setting(
        20, "method", values.whole(1, 10**9), "P",
        "Steps between partitions.", aliases=("p",))
    rtol: float | None = _setting(
        None, "method", values.positive, "X",
        "Relative tolerance of step control.", "the method's own")
    atol: float | None = _setting(
        None, "method", values.not_negative, "X",
        "Absolute tolerance of step control.", "the method's own")
    partition: Literal["auto", "bound"] = _one_of(
        "auto|bound", "method",
        "bound: fast wherever the bound allows and it is safe. "
        "auto: of those, only where diffusion also saves work.")
    fast: tuple[str, ...] | None = _setting(
        None, "method", values.ids, "IDS",
        "A static partition: these reactions are fast, comma-separated.")
    scheme: Literal["auto", "ito", "implicit", "burrage"] = _one_of(
        "auto|ito|implicit|burrage", "method",
        "The scheme that integrates the fast reactions.")

    set: Mapping[str, float | str] = _setting(
        {}, "model", values.assignments(values.number_or_formula), "ID=VALUE",
        "Override a parameter or initial value, before initial assignments. A formula such as "
        "lognormal(0, 0.3) draws once for each run. Repeatable.")
    molecules_per_unit: float | None = _setting(
        None, "model", values.positive, "X",
        "Molecules in one substance unit.", "from the model's units")
    combinatorial: bool = _switch(
        "model", "Read X^2 in the law of a pair reaction as X(X-1).")

    t_end: float | None = _setting(
        None, "record", values.number, "T",
        "The last output time.", f"{DEFAULT_T_END:g}")
    points: int | None = _setting(
        None, "record", values.whole(2, MAX_POINTS), "N",
        "Evenly spaced output times, counting the start.", str(DEFAULT_POINTS))
    times: tuple[float, ...] | None = _setting(
        None, "record", values.times, "LIST",
        "Output times, in place of --t-end and --points: a list or a range as for --scan.")
    select: tuple[str, ...] | None = _setting(
        None, "record", values.ids, "IDS",
        "What to record, comma-separated: any id that has a value, or a unique name.",
        "all species")
    quantity: Literal["counts", "amounts", "concentrations"] = _one_of(
        "counts|amounts|concentrations", "record",
        "How species are recorded; the last two are in the model's units.")
    timelines: int | Literal["all"] | None = _setting(
        None, "record", values.count_or_all, "N|all",
        "Keep the exact partition switches of the first N runs.",
        f"{DEFAULT_TIMELINES}, or 0 in a summary")
    summary: bool = _switch(
        "record", "Keep only the mean and sd at each time.")

    runs: int = _setting(
        DefaultInt(1), "ensemble", values.whole(1, MAX_RUNS), "N",
        "The size of the ensemble.", "1, or one for each row of --parameters or --start-from")
    seed: int | None = _setting(
        None, "ensemble", values.whole(0, 2**64 - 1), "N",
        "The seed of all random streams.", "drawn, printed and stored")
    scan: Mapping[str, tuple[float, ...]] = _setting(
        {}, "ensemble", values.assignments(values.scan_values), "ID=VALUES",
        "An ensemble for each value: 1,2,5 or lin:START:STOP:COUNT or log:START:STOP:COUNT. "
        "Repeat it for a grid.")
    shard: tuple[int, int] | None = _setting(
        None, "ensemble", values.shard, "I/N",
        "Simulate part I of N of the runs; I counts from 0. Needs --seed.")

    out: str | None = _setting(
        None, "batch", values.text, "PATH",
        "A file ending in .h5, .csv or .csv.gz, or - for CSV on stdout.",
        "<model>.h5, or the next free numbered name")
    compress: bool = _switch(
        "batch", "Compress the trajectories in an HDF5 file.")
    resume: bool = _switch(
        "batch", "Carry on an interrupted job, start a new one, or leave a finished one alone.")
    force: bool = _switch(
        "batch", "Replace an existing output.")
    jobs: int | None = _setting(
        None, "batch", values.whole(1, 4096), "N",
        "Threads.", "the CPUs this process may use")
    scheduler: str | None = _setting(
        None, "batch", values.text, "ADDRESS",
        "Send the work to a Dask scheduler: its address, or a scheduler file.",
        aliases=("scheduler_file",))
    quiet: bool = _switch(
        "batch", "Show no progress and no closing table.")

    # Later settings go at the end, since a caller may give them by position.
    keep_going: bool = _switch(
        "ensemble", "Go on past a run that fails: it is listed, and is NaN from its failure on.")
    averaging: bool = _setting(
        True, "method", values.truth, "",
        "Reactions of short-lived species are replaced by their average effect under "
        "--partition auto; --no-averaging turns that off.", "on")
    volume: str | None = _setting(
        None, "model", read_volume, "V",
        "Put the model in a volume such as 1pL or 50um3, keeping its concentrations. It is that "
        "of the largest compartment, or of another as in nucleus=100fL.")
    stop: str | None = _setting(
        None, "model", values.formula, "CONDITION",
        "End a run when this first holds, as in 'X >= 100', and store the time.")
    event: tuple[str, ...] = _setting(
        (), "model", values.events, "EVENT",
        "Add an event, as in 'time >= 50: D = D + 100, k = 0' or 'every 12: D = D + 100'. "
        "Repeatable.")
    define: Mapping[str, str] = _setting(
        {}, "model", values.assignments(values.formula), "ID=FORMULA",
        "A new quantity to record or use, as in 'total=A + 2*B'. Repeatable.")
    parameters: Any = _setting(  # noqa: RUF009
        None, "model", read_table, "PATH",
        "A CSV file with a column for each id to set, and a row for each run.")
    t_start: float | None = _setting(
        None, "model", values.number, "T",
        "The time at which runs begin.", "0, or where --start-from ended")
    start_from: Any = _setting(  # noqa: RUF009
        None, "model", read_start, "PATH",
        "Begin each run in the state in which that run of a result ended.")
    every_firing: bool = _switch(
        "record", "Under SSA, also write the time and reaction of each firing, with the values.")
    task: str | None = _setting(
        None, "model", values.id_or_position, "ID",
        "Take the model, times, method and variables from this SED-ML task. A number counts "
        "tasks from 0.")
    rule: Mapping[str, str] = _setting(
        {}, "model", values.assignments(values.formula), "ID=FORMULA",
        "Let a parameter, compartment or boundary species follow a formula, as in "
        "'k = 3*time^2', or give its rate, as in \"cell' = g*cell\". Repeatable.")
    input: Any = _setting(  # noqa: RUF009
        None, "model", read_signals, "PATH",
        "A CSV file with the column time, and one for each parameter, compartment or boundary "
        "species that is to follow it.")
    interpolation: Literal["linear", "step"] = _one_of(
        "linear|step", "model",
        "Between the rows of --input: straight lines, or each value held until the next.")
    burst: tuple[str, ...] = _setting(
        (), "model", values.events, "BURST",
        "Let each firing draw its change in a species, as in 'make: X=geometric(10)'. Repeatable.")
    delay: Mapping[str, str] = _setting(
        {}, "model", values.assignments(values.formula), "ID=FORMULA",
        "Let what a reaction makes appear later, as in make=5 or 'make=gamma(4, 1.5)'. "
        "Repeatable.")
    divide: str | None = _setting(
        None, "model", values.one_event, "CONDITION",
        "Divide the cell and follow one daughter, as in 'cell >= 2: keep G'.")
    # fmt: on

    def __post_init__(self) -> None:
        for key in SPECS:
            if (value := getattr(self, key)) is not getattr(Settings, key, MISSING):
                object.__setattr__(self, key, read_setting(key, value, flag_of(key)))
        if not self.is_given("eps"):
            object.__setattr__(self, "eps", DEFAULT_EPS[self.partition])
        if conflict := self._conflict():
            raise InputError(conflict)

    def _conflict(self) -> str | None:
        if self.times and self.points:
            return "--times and --points both give the output times; keep one"
        if self.times and self.t_end is not None and self.times[-1] > self.t_end:
            return f"--times goes on to {self.times[-1]:g}, past --t-end; leave --t-end out"
        if conflict := self._conflict_of_times() or self._conflict_of_protocol():
            return conflict
        if self.fast and self.method != "hybrid":
            return f"--fast partitions the hybrid method; leave it out with --method {self.method}"
        if both := [name for name in self.scan if name in self.set]:
            return f"{both[0]} is in both --set and --scan; keep one"
        if self.scan_size > MAX_SCAN_POINTS:
            return (
                f"--scan has {self.scan_size:,} points, over the limit of {MAX_SCAN_POINTS:,}; "
                "use a coarser grid"
            )
        if self.shard and self.seed is None:
            return "--shard needs --seed, the same for every shard, so that they form one ensemble"
        runs_are_known = self.is_given("runs") or not (self.task or self.tables)
        if self.shard and self.shard[1] > self.runs and runs_are_known:
            return (
                f"--shard cuts {self.runs} runs into {self.shard[1]} parts; "
                "--runs is the size of the whole ensemble, so raise it or use fewer shards"
            )
        return None

    def _conflict_of_times(self) -> str | None:
        is_unread = self.task or (self.start_from and not isinstance(self.start_from, RunTable))
        if is_unread and self.t_start is None:
            return None
        start = self.start_time
        if self.times and self.times[0] < start:
            return (
                f"--times: expected times of {start:g} or more, got {self.times[0]:g}; "
                "--t-start sets when runs begin"
            )
        if self.t_end is not None and self.t_end <= start:
            return (
                f"--t-end {self.t_end:g} is not after the start at {start:g}; it is a time, not "
                "a duration, so raise it or lower --t-start"
            )
        return None

    def _conflict_of_protocol(self) -> str | None:
        if self.every_firing and self.method != "ssa" and not self.task:
            return "--every-firing needs --method ssa, the only one that simulates every firing"
        if self.is_given("interpolation") and self.interpolation != "linear" and not self.input:
            return "--interpolation is for the table of --input; give one, or leave it out"
        for id in self.parameters.ids if self.parameters else ():
            if id in self.set or id in self.scan:
                rival = "--set" if id in self.set else "--scan"
                return f"{id} is in both --parameters and {rival}; keep one"
        return None

    def is_given(self, key: str) -> bool:
        """Whether somebody chose the value. For a number or a word, that may be the default."""
        value = getattr(self, key)
        return not isinstance(value, _UNCHOSEN) and value not in (None, (), {})

    @property
    def tables(self) -> dict[str, Any]:
        return {key: table for key in TABLES if (table := getattr(self, key)) is not None}

    @property
    def all_tables(self) -> dict[str, Any]:
        """With the one that is not by run."""
        return self.tables | ({"input": self.input} if self.input else {})

    @property
    def start_time(self) -> float:
        if self.t_start is None and isinstance(self.start_from, RunTable):
            return float(self.start_from.facts["time"])
        return self.t_start or 0.0

    @property
    def default_end(self) -> float:
        return max(self.start_time, 0.0) + DEFAULT_T_END

    @property
    def end_time(self) -> float:
        """Where no list of times is given."""
        return self.default_end if self.t_end is None else self.t_end

    @property
    def time_count(self) -> int:
        return len(self.times) if self.times else self.points or DEFAULT_POINTS

    @cached_property
    def output_times(self) -> tuple[float, ...]:
        return self.times or values.evenly_spaced(self.start_time, self.end_time, self.time_count)

    @property
    def own_runs(self) -> range:
        """The runs of this shard, or all."""
        index, count = self.shard or (0, 1)
        return range(self.runs * index // count, self.runs * (index + 1) // count)

    @property
    def kept_timelines(self) -> int:
        """Runs below this index keep their switches."""
        if self.timelines is None:
            return 0 if self.summary else min(DEFAULT_TIMELINES, self.runs)
        return self.runs if self.timelines == "all" else min(self.timelines, self.runs)

    @property
    def scan_size(self) -> int:
        return math.prod(map(len, self.scan.values()))

    def scan_point(self, index: int) -> dict[str, float]:
        """The last scanned id changes fastest. Without a scan there is one point, the empty one."""
        point = {}
        for name, axis in reversed(list(self.scan.items())):
            index, position = divmod(index, len(axis))
            point[name] = axis[position]
        return {name: point[name] for name in self.scan}

    def to_dict(self) -> dict[str, Any]:
        """The settings that decide the data, as plain values that a config may hold."""
        plain = {key: getattr(self, key) for key, spec in SPECS.items() if spec.group != "batch"}
        plain["shard"] = self.shard and "{}/{}".format(*self.shard)
        plain["scan"] = {name: list(axis) for name, axis in self.scan.items()}
        return {key: _plain(value) for key, value in plain.items()}


def _plain(value: Any) -> Any:
    if convert := {tuple: list, DefaultInt: int, DefaultStr: str, DefaultFloat: float}.get(
        type(value)
    ):
        return convert(value)
    return value.stored if isinstance(value, RunTable) else value


SPECS: dict[str, Spec] = {each.name: each.metadata["spec"] for each in fields(Settings)}


def read_setting(key: str, value: object, where: str) -> Any:
    """The typed value, or for None the default."""
    if value is None:
        return getattr(Settings, key, {})
    if isinstance(value, _UNCHOSEN):
        return value
    try:
        return SPECS[key].read(value)
    except ValueError as error:
        raise InputError(f"{where}: {error}") from None
