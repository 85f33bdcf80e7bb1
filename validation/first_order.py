"""Random networks of first-order reactions, whose exact moments solve linear equations."""

import enum
from dataclasses import replace

import numpy as np
from scipy import linalg, special

from hybridcli.model.expression import TIME, apply, captured, variable
from hybridcli.model.network import Event, Variable
from validation.networks import network

NETWORKS_PER_SHAPE = 20  # these differ only in their numbers, and so share a kernel
TIMES = (0.1, 0.4, 1.0)
TICKS, TICK_RATE = 6, 40  # a random moment is that firing of a clock, long before the end
DOSE, DOSE_TIME = 50, 0.39
LARGEST_MEAN = 1e8  # beyond it, the moments of the scarce species lose their digits
_LARGEST_KURTOSIS = 30
_RARE = 0.02  # firings in a run
_QUADRATURE_NODES = 24


class Incident(enum.Enum):
    """What happens during a run."""

    NOTHING = 0
    COPY = 1  # an event copies all counts at a random moment
    SWITCH = 2  # at such a moment, one molecule turns some reactions on and others off
    DOSE = 3  # an event adds molecules to every other species, shortly before an output


class FirstOrderNetwork:
    """Up to three groups of forms. A form may catalyse the making of one in a later group."""

    def __init__(self, number):
        shape = np.random.default_rng(number // NETWORKS_PER_SHAPE)
        self.incident = Incident(number // NETWORKS_PER_SHAPE % len(Incident))
        self.size, self.reactions = 0, []  # each is: what it reads, takes and makes, or None
        for _ in range(shape.integers(1, 4)):
            self._add_group(shape)
        gates = ("1", "1", "Before", "After") if self.incident is Incident.SWITCH else ("1",)
        self.gates = shape.choice(gates, len(self.reactions))
        numbers = np.random.default_rng([number, 1])
        self._draw_numbers(numbers)
        while (
            max(mean.max() for *_, (mean, _) in self._expectations(self.constants)) > LARGEST_MEAN
        ):
            self._draw_numbers(numbers)

    def _add_group(self, shape):
        forms = range(self.size, self.size + shape.integers(1, 5))
        for i in forms[1:]:
            earlier = int(shape.integers(forms[0], i))
            self.reactions += [(earlier, earlier, i)]
            later = earlier if shape.random() < 0.6 else int(shape.choice(forms))
            self.reactions += [(i, i, later)] * (later != i)
        if self.size or len(forms) == 1 or shape.random() < 0.7:
            catalyst = int(shape.integers(self.size)) if self.size else None
            self.reactions += [(catalyst, None, forms[0])]
            leaves = int(shape.choice(forms))
            self.reactions += [(leaves, leaves, None)] * (shape.random() < 0.85)
        self.size = forms.stop

    def _draw_numbers(self, numbers):
        highest = [7 if taken is not None else 5 for _, taken, _ in self.reactions]
        self.constants = 10 ** numbers.uniform(-1, highest)
        is_present = numbers.random(self.size) < 0.6
        self.start = np.round(10 ** numbers.uniform(0, 4, self.size)) * is_present

    def network(self):
        def name(i):
            return "" if i is None else f"S{i}"

        words = [
            f"{name(taken)} -> {name(made)}: k{k} * {name(read) or 1} * {self.gates[k]}"
            for k, (read, taken, made) in enumerate(self.reactions)
        ]
        counts = {name(i): count for i, count in enumerate(self.start)}
        if self.incident is Incident.COPY:
            words.append(f"-> Clock: {TICK_RATE}")
        if self.incident is Incident.SWITCH:
            words += [f"G{n} -> G{n + 1}: {TICK_RATE} * G{n}" for n in range(1, TICKS)]
            words.append(f"G{TICKS} + Before -> After: {TICK_RATE} * G{TICKS}")
            counts |= {"G1": 1, "Before": 1}
        constants = {f"k{k}": float(value) for k, value in enumerate(self.constants)}
        return self._with_events(network(*words, constants=constants, **counts))

    def _with_events(self, model):
        species = range(self.size)
        if self.incident is Incident.COPY:
            trigger, values = apply("le", TICKS, variable(self.size)), map(variable, species)
            targets = [self.size + 1 + i for i in species]
            copies = tuple(Variable(f"copy of S{i}", 0.0) for i in species)
            model = replace(model, variables=model.variables + copies)
        elif self.incident is Incident.DOSE:
            trigger, targets = apply("le", DOSE_TIME, TIME), species[::2]
            values = (variable(i) + DOSE for i in targets)
        else:
            return model
        assignments = tuple((i, captured(n)) for n, i in enumerate(targets))
        return replace(model, events=(Event("incident", trigger, tuple(values), assignments),))

    def expectations(self):
        """Each is: an output's index, that of the first variable, and the means and variances.

        A variance is given as 0 if it comes from cases that are too rare for an ensemble to show.
        """
        is_common = self._firings() > _RARE
        usual = self._expectations(self.constants * is_common)
        for (*place, (mean, variance)), (*_, (_, seen)) in zip(
            self._expectations(self.constants), usual, strict=True
        ):
            yield *place, (mean, np.where(seen > 0.98 * variance, variance, 0))

    def _firings(self):
        """Of each reaction, if the random moment comes at its mean."""
        n, moment = self.size + 1, TICKS / TICK_RATE
        means, firings = np.append(self.start, 1), 0
        read = [self.size if i is None else i for i, *_ in self.reactions]
        for closed_gate, time in (("After", moment), ("Before", 1 - moment)):
            constants = self.constants * (self.gates != closed_gate)
            integrating = np.block(
                [[self._generator(constants)[:n, :n], np.zeros((n, n))], [np.eye(n, 2 * n)]]
            )
            means, integrals = np.split(linalg.expm(integrating * time)[:, :n] @ means, 2)
            firings += constants * integrals[read]
        return firings

    def _expectations(self, constants):
        start = np.concatenate([self.start, [1], np.zeros(self.size**2)])
        before, after = (
            self._generator(constants * (self.gates != gate)) for gate in ("After", "Before")
        )

        def carry(generator, time, state=start):
            return linalg.expm(generator * time) @ state

        if self.incident is Incident.SWITCH:
            yield -1, 0, self._mixed(lambda t: carry(after, max(1 - t, 0), carry(before, t)))
            return
        for j, time in enumerate(TIMES):
            state = carry(before, time)
            if self.incident is Incident.DOSE and time > DOSE_TIME:
                state = carry(before, DOSE_TIME)
                state[: self.size : 2] += DOSE
                state = carry(before, time - DOSE_TIME, state)
            yield j, 0, self._moments(state)
        if self.incident is Incident.COPY:
            yield -1, self.size + 1, self._mixed(lambda time: carry(before, time))

    def _generator(self, constants):
        """m' = Σ ν a(m) and C' = JC + CJᵀ + Σ ννᵀ a(m), as a matrix on the means, 1 and C."""
        n, unit = self.size, np.eye(self.size)
        generator = np.zeros((n + 1 + n * n,) * 2)
        for (read, taken, made), constant in zip(self.reactions, constants, strict=True):
            change = (0 if made is None else unit[made]) - (0 if taken is None else unit[taken])
            column = n if read is None else read
            generator[:n, column] += constant * change
            generator[n + 1 :, column] += constant * np.outer(change, change).ravel()
        jacobian = generator[:n, :n]
        generator[n + 1 :, n + 1 :] = np.kron(jacobian, unit) + np.kron(unit, jacobian)
        return generator

    def _moments(self, state):
        return state[: self.size], np.maximum(state[self.size + 1 :: self.size + 1], 0)

    def _mixed(self, state_given):
        """Over the random moment, which has Erlang's law."""
        nodes, weights = special.roots_genlaguerre(_QUADRATURE_NODES, TICKS - 1)
        each = [self._moments(state_given(node / TICK_RATE)) for node in nodes]
        means, variances = np.swapaxes(each, 0, 1)
        mean = np.average(means, axis=0, weights=weights)
        variance = np.average(variances + (means - mean) ** 2, axis=0, weights=weights)
        fourth = np.average((means - mean) ** 4, axis=0, weights=weights)
        return mean, np.where(fourth < _LARGEST_KURTOSIS * variance**2, variance, 0)
