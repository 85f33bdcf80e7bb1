"""The motifs that make cells stiff, with random numbers, to be joined into a network."""

import math
from dataclasses import replace

import numpy as np

from hybridcli.model.expression import apply, captured, parameter, variable
from hybridcli.model.network import Event, RateRule
from validation.networks import network

NETWORKS_PER_SHAPE = 10  # these differ only in their numbers, and so share a kernel


class Builder:
    """Collects reactions. The run lasts one unit of time."""

    def __init__(self, number):
        self.shape = np.random.default_rng(number // NETWORKS_PER_SHAPE)
        self.rng = np.random.default_rng([number, 1])
        self.constants = {}
        self.reactions, self.counts = [], {}
        self.rules, self.events, self.two_way = [], [], []
        self.pools = [self.pool()]

    def spread(self, low, high):
        return float(f"{math.exp(self.rng.uniform(math.log(low), math.log(high))):.3g}")

    def species(self, count):
        name = f"S{len(self.counts)}"
        self.counts[name] = round(count)
        return name

    def constant(self, value):
        name = f"k{len(self.constants)}"
        self.constants[name] = float(value)
        return name

    def add(self, left, right, constant, *factors):
        self.reactions.append(
            f"{left} -> {right}: {' * '.join([self.constant(constant), *factors])}"
        )

    def pool(self):
        """A species that turns over slowly, and starts away from its steady state."""
        level, decay = self.spread(5, 3e4), self.spread(0.3, 10)
        name = self.species(level * self.spread(0.4, 2.5))
        self.add("", name, level * decay)
        self.add(name, "", decay, name)
        return name

    def partner(self):
        name = self.pools[self.shape.integers(len(self.pools))]
        return name, max(self.counts[name], 5)

    def reader(self, source, level):
        """A new species that `source`, of about that `level`, makes or helps to remove."""
        flux, decay = self.spread(3, 3e4), self.spread(0.3, 30)
        product = self.species(flux / decay * self.rng.choice([0, 1]))
        match self.shape.integers(5):
            case 0:
                self.add(
                    "",
                    product,
                    2 * flux,
                    f"{source} / ({source} + {self.constant(level * self.spread(0.3, 30))})",
                )
            case 1:
                self.add(source, f"{source} + {product}", flux / level, source)
            case _:
                self.add("", product, flux / level, source)
        self.add(product, "", decay, product)
        self.pools.append(product)

    def promoter(self, firings):
        copies, (factor, level) = self.rng.integers(1, 12), self.partner()
        free, bound, share = self.species(copies), self.species(0), self.rng.uniform(0.05, 0.9)
        flux = firings / 2
        self.add(f"{free} + {factor}", bound, flux / (copies * (1 - share) * level), free, factor)
        self.add(bound, f"{free} + {factor}", flux / (copies * share), bound)
        if self.shape.random() < 0.5:
            self.add(bound, free, self.spread(0.3, 30), bound)
        self.reader(
            *(
                (bound, copies * share)
                if self.shape.random() < 0.5
                else (free, copies * (1 - share))
            )
        )

    def enzyme(self, firings):
        copies, (substrate, level) = self.rng.integers(1, 40), self.partner()
        enzyme, complex_, share = self.species(copies), self.species(0), self.rng.uniform(0.02, 0.8)
        flux, turnover, product = firings / 2, level * self.spread(0.1, 5), self.species(0)
        self.add(
            f"{enzyme} + {substrate}",
            complex_,
            flux / (copies * (1 - share) * level),
            enzyme,
            substrate,
        )
        self.add(complex_, f"{enzyme} + {substrate}", flux / (copies * share), complex_)
        self.add(complex_, f"{enzyme} + {product}", turnover / (copies * share), complex_)
        self.add(product, substrate, self.spread(0.3, 10), product)
        if self.shape.random() < 0.5:
            decay = self.spread(0.3, 3)
            self.add("", enzyme, copies * decay)
            self.add(enzyme, "", decay, enzyme)

    def intermediate(self, firings):
        (source, count), level = self.partner(), self.spread(0.01, 60)
        name, flux = self.species(0), firings / 2
        self.add("", name, flux / count, source)
        for share in self.rng.dirichlet([0.3] * self.shape.integers(1, 4)):
            self.add(name, self.species(0), float(share) * flux / level, name)
        if self.shape.random() < 0.6:
            self.reader(name, level)

    def binding(self, firings):
        first, second = (self.spread(1, 200) for _ in range(2))
        level, flux = min(first, second) * self.spread(0.1, 3), firings / 2
        a, bound = self.species(first + 1), self.species(level)
        if self.shape.random() < 0.35:
            self.add(f"2 {a}", bound, flux / (first + 1) ** 2, a, f"({a} - 1)")
            self.add(bound, f"2 {a}", flux / level, bound)
        else:
            b = self.species(second)
            self.add(f"{a} + {b}", bound, flux / (first * second), a, b)
            self.add(bound, f"{a} + {b}", flux / level, bound)
        if self.shape.random() < 0.5:
            decay = self.spread(0.3, 5)
            self.add("", a, first * decay)
            self.add(a, "", decay, a)
        self.reader(bound, level)

    def forms(self, firings):
        """A few molecules go round a cycle, and slowly come and go."""
        copies, length = self.spread(1, 30), self.shape.integers(2, 5)
        names = [self.species(copies if n == 0 else 0) for n in range(length)]
        shares = self.rng.dirichlet([1] * length)
        for n, name in enumerate(names):
            self.add(
                name, names[(n + 1) % length], firings / length / (copies * float(shares[n])), name
            )
        decay = self.spread(0.3, 100)
        self.add("", names[0], copies * decay)
        self.add(names[-1], "", decay / float(shares[-1]), names[-1])
        self.reader(names[1], copies * float(shares[1]))

    def modulator(self, firings):
        """A count that diffuses and relaxes quickly, and a rate that is not linear in it."""
        level = self.spread(25, 400)
        name, product = self.species(level), self.species(0)
        self.add("", name, firings / 4)
        self.add(name, "", firings / 4 / level, name)
        if self.shape.random() < 0.5:
            self.add("", product, firings / 2 / level**2, name, name)
        else:
            half = level * self.spread(0.1, 1)
            law = f"1 / ({name} * {name} + {self.constant(half**2)})"
            self.add("", product, firings / 2 * (level**2 + half**2), law)

    def catalyst(self, firings):
        """A few molecules come and go, and each converts many."""
        level, decay = self.spread(0.1, 8), self.spread(3, 1000)
        name, stock = self.species(level), firings * self.spread(0.03, 3)
        self.add("", name, level * decay)
        self.add(name, "", decay, name)
        substrate, product = self.species(stock), self.species(stock * self.rng.choice([0, 0.5]))
        self.add(substrate, product, firings / 2 / (level * stock), name, substrate)
        self.add(product, substrate, firings / 2 / stock, product)
        self.pools.append(product)

    def self_reaction(self, firings):
        """A scarce species pairs up, for good or for a while, and a third power of it is read."""
        (source, count), level = self.partner(), self.spread(2, 35)
        name, dimers = self.species(level), self.spread(100, 5000)
        dimer = self.species(dimers)
        self.add(f"2 {name}", dimer, firings / 3 / level**2, name, name)
        if self.shape.random() < 0.5:
            self.add(dimer, f"2 {name}", firings / 3 / dimers, dimer)
        else:
            self.add("", name, firings * 2 / 3 / count, source)
        product = self.species(0)
        self.add("", product, self.spread(10, 1e4) / level**3, name, name, name)

    def feedback(self, firings):
        """A protein switches off its own gene."""
        level, decay, share = (
            self.spread(30, 3000),
            self.spread(0.5, 10),
            self.rng.uniform(0.1, 0.8),
        )
        free, bound, protein = self.species(1), self.species(0), self.species(level / 2)
        self.add(f"{free} + {protein}", bound, firings / 2 / (share * level), free, protein)
        self.add(bound, f"{free} + {protein}", firings / 2 / (1 - share), bound)
        self.add(free, f"{free} + {protein}", level * decay / share, free)
        self.add(protein, "", decay, protein)
        self.pools.append(protein)

    def exchange(self, firings):
        """One law carries molecules either way, and turns round as the pool moves."""
        source, count = self.partner()
        other, rate = self.species(count * self.spread(0.3, 3)), self.spread(1, 30)
        self.two_way.append(len(self.reactions))
        self.add(source, other, rate, f"op('max', {source} - {other}, 0)")
        self.add(other, source, rate, f"op('max', {other} - {source}, 0)")

    def rule(self, firings):
        """A rate rule follows a flickering gene, less a constant, so that it can be negative."""
        off, on, value = self.species(1), self.species(0), self.species(0)
        self.add(off, on, firings * self.spread(0.003, 1), off)
        self.add(on, off, firings * self.spread(0.003, 1), on)
        self.rules.append((value, on, self.constant(self.spread(0.3, 30))))
        self.add("", self.species(0), self.spread(10, 1e4), f"op('exp', {value})")

    def event(self, firings):
        """When a product has piled up, the species made so far are copied."""
        flux, sources = self.spread(10, 1e4), list(self.counts)[-2:]
        clock = self.species(0)
        self.add("", clock, flux)
        copies = [self.species(0) for _ in sources]
        self.events.append((clock, self.constant(flux / 2), sources, copies))

    def fleeting(self, firings):
        """A pool is converted through a form that lives a millionth as long as the run, or less."""
        (source, count), flux = self.partner(), self.spread(10, firings / 4)
        name, product, pace = self.species(0), self.species(0), self.spread(3e6, 1e9)
        self.add("", name, flux / count, source)
        self.add(name, product, pace, name)
        self.add(product, "", self.spread(0.3, 3), product)
        if self.shape.random() < 0.5:
            self.add("", product, pace * self.spread(0.003, 3), name)
        self.pools.append(product)

    def second_catalyst(self, firings):
        """A busy conversion is also made, now and then, by a short-lived form of an enzyme."""
        stock, level = self.spread(100, 1e5), self.spread(0.01, 3)
        name, substrate, product = self.species(0), self.species(stock), self.species(0)
        self.add("", name, firings / 4)
        self.add(name, "", firings / 4 / level, name)
        turnover = self.spread(0.3, 30)
        self.add(substrate, product, turnover, substrate)
        self.add(substrate, product, self.spread(3, 3000) / (level * stock), name, substrate)
        self.add(product, substrate, turnover, product)

    def rare_exit(self, firings):
        """Two abundant forms exchange quickly, and a few enzymes take from one of them."""
        level, copies, flux = self.spread(60, 1000), self.rng.integers(1, 6), self.spread(10, 3000)
        free, bound = self.species(level), self.species(level)
        self.add(free, bound, firings / 2 / level, free)
        self.add(bound, free, firings / 2 / level, bound)
        enzyme, complex_, product = self.species(copies), self.species(0), self.species(0)
        self.add(f"{free} + {enzyme}", complex_, flux / (level * copies), free, enzyme)
        self.add(complex_, f"{enzyme} + {product}", flux * self.spread(0.3, 30), complex_)
        self.add(product, bound, flux / self.spread(1, 300), product)

    def coupled_bindings(self, firings):
        """A scarce factor comes in bursts, binds several partners, and is degraded in a complex."""
        level, decay, size = self.spread(1, 15), self.spread(1, 100), self.shape.integers(1, 4)
        forms = [(self.species(level), level)]
        self.add("", f"{size} {forms[0][0]}", level * decay / size)
        for _ in range(self.shape.integers(2, 4)):
            form, count = forms[self.shape.integers(len(forms))]
            partners = self.spread(2, 30) if self.shape.random() < 0.6 else self.spread(100, 3000)
            bound = min(count * self.spread(0.1, 2), partners / 2)
            partner, complex_ = self.species(partners), self.species(0)
            flux = firings / 2 * self.spread(0.2, 1)
            self.add(f"{form} + {partner}", complex_, flux / (count * partners), form, partner)
            self.add(complex_, f"{form} + {partner}", flux / bound, complex_)
            forms.append((complex_, bound))
        if self.shape.random() < 0.5:
            off, on, switching = self.species(1), self.species(0), self.spread(1, 30)
            self.add(off, on, switching * self.spread(0.1, 1), off)
            self.add(on, off, switching, on)
            self.add(complex_, partner, level * decay / bound * 3, complex_, on)
        else:
            self.add(complex_, partner, level * decay / bound, complex_)
        self.reader(*forms[self.shape.integers(len(forms))])

    def drive(self):
        """Waves, ramps, pulses and steps multiply a third of the rates."""
        for k in range(len(self.reactions)):
            if self.shape.random() < 1 / 3:
                depth, pace = self.constant(self.spread(0.05, 5)), self.spread(0.3, 40)
                phase = f"{self.constant(pace)} * (time - {self.constant(self.rng.random())})"
                signal = (
                    f"op('sin', {phase})",
                    f"op('tanh', {phase})",
                    f"op('exp', -({phase}) ** 2)",
                    f"op('lt', 0, {phase})",
                )[self.shape.integers(4)]
                sign = self.constant(self.rng.choice([-1, 1]))
                self.reactions[k] += f" * (1 + {depth}) ** ({sign} * {signal})"

    def network(self):
        model = network(*self.reactions, constants=self.constants, **self.counts)
        place = {name: i for i, name in enumerate(self.counts)}
        words = {name: variable(i) for name, i in place.items()}
        words |= {name: parameter(i) for i, name in enumerate(self.constants)}
        channels, variables = list(model.channels), list(model.variables)
        for k in self.two_way:
            channels[k + 1] = replace(channels[k + 1], reaction=channels[k].reaction)
        rules = [
            RateRule(place[value], (words[source] - 0.5 - words[value]) * words[rate])
            for value, source, rate in self.rules
        ]
        events = [
            Event(
                clock,
                apply("le", words[level], words[clock]),
                tuple(words[name] for name in sources),
                tuple((place[name], captured(n)) for n, name in enumerate(copies)),
            )
            for clock, level, sources, copies in self.events
        ]
        continuous = [name for name, *_ in self.rules]
        for name in continuous + [name for *_, copies in self.events for name in copies]:
            variables[place[name]] = replace(variables[place[name]], discrete=False)
        parts = {
            "channels": channels,
            "variables": variables,
            "rate_rules": rules,
            "events": events,
        }
        return replace(model, **{name: tuple(part) for name, part in parts.items()})
