"""Choosing the parts of the algorithm that a system, its options and the equipment call for."""

import contextlib
from dataclasses import dataclass
from functools import cached_property

from hybridcli.solvers.averaging.criterion import Criterion
from hybridcli.solvers.averaging.mean_field import MeanField, Structure
from hybridcli.solvers.averaging.partition import Averager, AveragingPartition
from hybridcli.solvers.averaging.planning import Planner
from hybridcli.solvers.averaging.rate_scaling import RateScaling
from hybridcli.solvers.averaging.restoration import Restoration
from hybridcli.solvers.averaging.slow_firing import NoRelaxation, Relaxation, ScarceRelaxation
from hybridcli.solvers.averaging.time_scale import may_average
from hybridcli.solvers.averaging.validity import Validity
from hybridcli.solvers.coupling.catalysts import Catalysts
from hybridcli.solvers.coupling.integrated_hazard import IntegratedHazard
from hybridcli.solvers.coupling.splitting_error import SplittingError
from hybridcli.solvers.coupling.steep_laws import SteepLaws
from hybridcli.solvers.coupling.strang_splitting import NoSplitting, Splitting, StrangSplitting
from hybridcli.solvers.coupling.thinned_jumps import NoThinning, ThinnedJumps, Thinning
from hybridcli.solvers.events.conditions import Conditions
from hybridcli.solvers.langevin.event_location import EventLocator
from hybridcli.solvers.langevin.excursions import Excursions
from hybridcli.solvers.langevin.integrator import LangevinIntegrator
from hybridcli.solvers.langevin.jacobian import Jacobian
from hybridcli.solvers.langevin.sparse_lu import SparseLU, TooDenseError, most_useful_entries
from hybridcli.solvers.langevin.tolerance import Tolerance
from hybridcli.solvers.langevin.vector_field import VectorField
from hybridcli.solvers.output.saving import OutputSaver
from hybridcli.solvers.partition.averages import Averages
from hybridcli.solvers.partition.cost_model import CostAccount, CostIgnored, CostModel
from hybridcli.solvers.partition.critical import CriticalChannels
from hybridcli.solvers.partition.dynamic import DynamicPartition
from hybridcli.solvers.partition.fixed import FixedPartition, Partition
from hybridcli.solvers.partition.poles import Poles
from hybridcli.solvers.partition.regimes import Regimes
from hybridcli.solvers.problem.continuous import ContinuousPart
from hybridcli.solvers.problem.equipment import Equipment
from hybridcli.solvers.problem.mode import Mode
from hybridcli.solvers.problem.run_state import RunState


@dataclass(frozen=True)
class StepParts:
    """What a step is made of."""

    langevin: LangevinIntegrator
    locator: EventLocator
    hazard: IntegratedHazard
    splitting: Splitting
    thinning: Thinning
    relaxation: Relaxation


class Assembly:
    """Builds the partition, and the parts of a step if the kernel is to take any."""

    def __init__(
        self,
        state: RunState,
        regimes: Regimes,
        conditions: Conditions,
        saver: OutputSaver,
        equipment: Equipment,
    ) -> None:
        system, options = state.system, state.system.options
        self._state, self._regimes, self._saver = state, regimes, saver
        self._conditions, self._equipment = conditions, equipment
        self.weighs_cost = system.is_dynamic and options.partition == "auto"
        self._may_average = may_average(system)
        self.averages = Averages(state, self._may_average and equipment.averaging)
        self._poles = Poles(state)
        self._cost_model: CostModel = (
            CostAccount(state, regimes) if self.weighs_cost else CostIgnored()
        )
        self.takes_steps = state.mode is Mode.STEPS or (
            state.mode is Mode.MIXED and equipment.diffusion
        )

    @cached_property
    def _field(self) -> VectorField:
        return VectorField(self._state, self._regimes, self.averages, self._conditions.time_events)

    @cached_property
    def _jacobian(self) -> Jacobian:
        return Jacobian(self._state, self.averages, self._field)

    @cached_property
    def _excursions(self) -> Excursions:
        return Excursions(self._state, self._field, self._jacobian)

    @cached_property
    def _steep_laws(self) -> SteepLaws:
        return SteepLaws(self._state, self._field, self._jacobian)

    @cached_property
    def _structure(self) -> Structure | None:
        """None if nothing is to be averaged, or the factors would be too dense to pay."""
        if self.averages.is_equipped:
            with contextlib.suppress(TooDenseError):
                field, jacobian = self._field, self._jacobian
                lu = SparseLU(self._state, field, jacobian, most_useful_entries(field))
                return Structure(self._state, field, jacobian, lu)
        return None

    def partition(self) -> Partition:
        state, regimes, averages = self._state, self._regimes, self.averages
        if not state.system.is_dynamic:
            return FixedPartition(state, regimes)
        functions = self._conditions.functions
        dynamic = DynamicPartition(
            state, regimes, averages, functions, self._poles, self._cost_model
        )
        if not self._may_average:
            return dynamic
        averager = self._averager(self._structure, dynamic) if self._structure else None
        time_events = self._conditions.time_events
        return AveragingPartition(state, regimes, averages, dynamic, time_events, averager)

    def _averager(self, structure: Structure, dynamic: DynamicPartition) -> Averager:
        regimes, averages, mean_field = self._regimes, self.averages, MeanField(structure)
        criterion = Criterion(mean_field, regimes, averages, self._excursions)
        scaled = regimes.scaled
        return Averager(
            Planner(regimes, averages, dynamic, mean_field, criterion),
            Validity(structure, regimes, averages),
            Restoration(structure, regimes, averages),
            RateScaling(mean_field, criterion, scaled, self._saver) if scaled else None,
        )

    def step_parts(self) -> StepParts:
        state, regimes, averages = self._state, self._regimes, self.averages
        field, jacobian, structure = self._field, self._jacobian, self._structure
        critical = CriticalChannels(state, regimes)
        langevin = LangevinIntegrator(
            state, regimes, critical, averages, field, jacobian, self._excursions, self._poles,
            self._equipment.implicit_scheme, structure.lu if structure else None,
        )  # fmt: skip
        return StepParts(
            langevin,
            EventLocator(state, regimes, field, self._conditions.functions),
            IntegratedHazard(state, critical, averages, field, jacobian, self._steep_laws),
            self._splitting(critical, langevin),
            self._thinning(critical, langevin.tolerance),
            ScarceRelaxation(structure, regimes, averages) if structure else NoRelaxation(),
        )

    def _splitting(self, critical: CriticalChannels, langevin: LangevinIntegrator) -> Splitting:
        if not self._cost_model.allows_splitting:
            return NoSplitting()
        state, regimes, averages, field = self._state, self._regimes, self.averages, self._field
        catalysts = Catalysts(state, regimes, averages, field, self._jacobian, langevin)
        error = SplittingError(
            state,
            regimes,
            averages,
            field,
            self._jacobian,
            self._conditions.functions,
            catalysts,
            self._steep_laws,
        )
        return StrangSplitting(
            state, regimes, critical, averages, field, error, catalysts, self._cost_model
        )

    def _thinning(self, critical: CriticalChannels, tolerance: Tolerance) -> Thinning:
        state, system, conditions = self._state, self._state.system, self._conditions
        may_only_jump = system.is_dynamic or not any(system.may_diffuse)
        if not (
            state.mode is Mode.STEPS and may_only_jump and ContinuousPart(system).allows_thinning
        ):
            return NoThinning()
        return ThinnedJumps(
            state,
            self._regimes,
            critical,
            self._field,
            tolerance,
            conditions.events,
            conditions.constraints,
        )
