"""All that a run watches, in one bundle."""

from typing import NamedTuple

from hybridcli.solvers.events.constraints import Constraints
from hybridcli.solvers.events.event_functions import EventFunctions
from hybridcli.solvers.events.sbml_events import Events
from hybridcli.solvers.events.time_events import TimeEvents
from hybridcli.solvers.output.division_log import DivisionLog
from hybridcli.solvers.problem.run_state import RunState


class Conditions(NamedTuple):
    """The parts that follow a network's triggers, discontinuities and constraints."""

    events: Events
    time_events: TimeEvents
    functions: EventFunctions
    constraints: Constraints

    @classmethod
    def of(
        cls, state: RunState, queue_capacity: int, divisions: DivisionLog | None
    ) -> "Conditions":
        events = Events(state, queue_capacity, divisions)
        return cls(events, TimeEvents(state), EventFunctions(state), Constraints(state))
