"""The criterion for averaging in plain NumPy, with dense matrices. docs/numerics.md derives it.

It covers networks of counts, with laws that do not read the time. Change it and the lane code
together: test_criterion.py holds them equal.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from hybridcli.model.calculus import gradients
from hybridcli.model.evaluate import evaluate
from hybridcli.model.expression import ZERO, variable, variables_in
from hybridcli.model.singularities import may_be_steep
from hybridcli.solvers import error_limits as limits
from hybridcli.solvers.averaging.budget import Source
from hybridcli.solvers.averaging.higher_orders import NODES
from hybridcli.solvers.problem.feedback import nonlinear_loops

TOLERANCE = limits.AVERAGING_ERROR
AFFORDABLE = 0.75 * TOLERANCE


@dataclass
class Proposal:
    means: np.ndarray
    whole: np.ndarray  # a state of whole molecules with the same totals
    holds: np.ndarray
    flows: np.ndarray
    tau: float
    length: float
    horizon: float


class Twin:
    """`examine` leaves `errors` by source, and the plan's `means`, `factors` and `window`."""

    def __init__(self, system):
        self.system, self.end, n = system, system.options.times[-1], system.size
        self.unit = np.eye(n)
        self.nu = np.array([[dict(row).get(i, 0.0) for row in system.changes] for i in range(n)])
        self._gradients = gradients(system.rates)

    def _at(self, formulas, x):
        return np.array(evaluate(formulas, [p.value for p in self.system.network.parameters], x))

    def rates_at(self, x):
        return self._at(self.system.rates, x)

    def slopes_at(self, x):
        formulas = [g.get(variable(i), ZERO) for g in self._gradients for i in range(len(x))]
        return self._at(formulas, x).reshape(-1, len(x))

    def resolvent(self, gamma, flows=True, moving=True):
        """W⁻¹ = (I − γJ)⁻¹."""
        return linalg.inv(self.unit - gamma * (self.nu * flows) @ (self.slopes * moving))

    def charge(self, source, errors):
        self.errors[source] = np.max(errors, initial=self.errors[source])

    def require(self, hypotheses):
        self.charge(Source.CLOSURE, np.where(hypotheses, 0, np.inf))

    def examine(self, plan):
        self.plan, self.means, self.errors = plan, plan.means.copy(), np.zeros(len(Source))
        self.rates, self.slopes = self.rates_at(plan.means), self.slopes_at(plan.means)
        self.scarce = plan.holds & (plan.means < limits.FEWEST_GAUSSIAN)
        self.abundant = plan.holds & ~self.scarce
        self.own_rates = -np.diag((self.nu * plan.flows) @ self.slopes)
        self.factors = None
        with np.errstate(all="ignore"):
            self._responses()
            if self.errors.sum() <= AFFORDABLE:
                self._hessian()
                self._subsystems()
                self._fluctuations()
                self._mean_rates()
                self._at_halt()
                self._at_exit()

    # How the averaged species answer single firings

    def _responses(self):
        plan, a, nu, tau = self.plan, self.rates, self.nu, self.plan.tau
        w, among_scarce = (
            self.resolvent(tau, plan.flows, moving) for moving in (True, self.scarce)
        )
        left, dwell = w @ w @ nu, tau * (w - w @ w)
        self.lifetime = abs(np.diag(tau * (among_scarce - among_scarce @ among_scarce)))
        self.fast_lifetime = np.sqrt(abs(np.diag(dwell - dwell @ w)) / self.own_rates)
        self.least_whole = np.maximum(np.diag(among_scarce @ among_scarce) / 2, limits.TRACE)
        passing = plan.flows & (nu[self.scarce] != 0).any(axis=0)
        self.passed_on = (among_scarce @ among_scarce @ nu) ** 2 @ (a * passing)
        rarity = -np.log(np.where(plan.means > 0, plan.means.clip(1e-9, 1), 1))
        self.window = (self.lifetime * (rarity + limits.RESTORING_LIFETIMES))[self.scarce].sum()

        is_whole = abs(left) <= limits.LARGEST_RESPONSE * plan.means[:, None]
        self.require(is_whole[self.scarce][:, plan.flows & (a * plan.length >= 1)])
        restoring = abs((left * self.slopes.T) @ ~plan.flows)
        flowing_share = (left**2 @ (a * plan.flows)) / (left**2 @ a + 1e-200)
        inflation = restoring * tau * limits.LAG * flowing_share
        self.charge(Source.LATE_RESTORING, 1.5 * inflation[plan.holds])

        w = self.resolvent(tau, plan.flows, plan.holds)
        caused = (self.slopes * plan.holds) @ (tau * (w - w @ w)) @ nu
        self.bursts = np.where(a > 0, caused**2 @ a / (2 * a) + np.diag(caused), 0)
        self._charge_bursts(self.bursts)

    def _charge_bursts(self, bursts):
        plan, size = self.plan, bursts.clip(0)
        held = np.where(self.nu * ~self.scarce[:, None], self.means[:, None] / abs(self.nu), np.inf)
        firings = np.minimum(self.rates * plan.length, held.min(axis=0))
        kurtosis = np.where(size > 0, limits.PER_BURST * size**4 / (size + 1) ** 3 / firings, 0)
        lost = np.where(self.rates * self.end > TOLERANCE, 1.5 * 2 * abs(bursts), 0)
        self.charge(Source.BURSTS, np.where(plan.flows, kurtosis, lost))

    # The mean rates

    def _hessian(self):
        """By [flow, variable, variable]."""
        m, columns = self.plan.means, []
        for i, reach in enumerate(np.maximum(np.sqrt(3 * abs(m)), 1)):
            low, high = m - min(reach, abs(m[i])) * self.unit[i], m + reach * self.unit[i]
            columns.append((self.slopes_at(high) - self.slopes_at(low)) / (high - low)[i])
        self.hessian = np.stack(columns, axis=1)
        bends, system = (self.hessian != 0).any(axis=0), self.system
        guards = variables_in(
            *(system.has_reactants(k, system.whole) for k in range(len(self.rates)))
        )
        among_scarce = (bends & self.scarce).any(axis=1)
        self.is_nonlinear = self.scarce & (among_scarce | np.isin(range(len(m)), list(guards)))
        self.is_linear = ~np.where(self.scarce, among_scarce, (bends & self.plan.holds).any(axis=1))

    def excess(self, covariance):
        return np.einsum("kij,ij->k", self.hessian, covariance) / 2

    def _subsystems(self):
        self.is_solved, self.solved = np.zeros_like(self.scarce), np.zeros_like(self.unit)
        self.exact_factors, self.unmet, self.exact_bursts, self.misjudged_bursts = np.outer(
            (1.0, 0, 0, 0), self.rates * 0 + 1
        )
        for direction in self.system.directions:
            step = (
                np.array([dict(direction).get(i, 0.0) for i in range(len(self.unit))]) * self.scarce
            )
            if (self.is_nonlinear & ~self.is_solved)[step != 0].any():
                strides = np.rint(step @ self.nu / (step @ step)) * self.plan.flows
                leaves = (self.nu * self.scarce[:, None] != np.outer(step, strides)).any(axis=0)
                if not (leaves & self.plan.flows & (abs(step) @ abs(self.nu) > 0)).any():
                    self._solve(step, strides)

    def _solve(self, step, strides):
        on_line, whole = step != 0, self.plan.whole
        nearest = np.rint((self.means - whole) / step)[on_line][-1]
        centre = np.where(on_line, np.rint(whole + nearest * step), self.means)
        rate = -strides @ self.slopes @ step
        variance = strides**2 @ self.rates / (2 * rate)
        tail = int(10 * variance**0.5 + 12)
        states = centre + np.outer(np.arange(-tail, tail + 1), step)
        states = states[(states >= 0).all(axis=1)]
        a = np.array([self._at(self.system.jump_propensities, x) for x in states])
        moves = sum(np.eye(len(a), k=int(s)) * a[:, [k]] for k, s in enumerate(strides) if s)
        law = abs(linalg.null_space((moves - np.diag(moves.sum(axis=1))).T)[:, 0])
        law /= law.sum()
        self.means, self.is_solved = law @ states, self.is_solved | on_line
        exact, at_means = law @ a, self.rates_at(self.means)
        parity = np.where(abs(step) > 1, np.exp(-2 * self.means), 0)[on_line].min()
        self.exact_factors *= np.where(at_means > 0, exact / at_means, 1)
        self.unmet += (exact - at_means) * np.where(at_means > 0, parity, 1)
        spread = np.nan_to_num(law @ a**2 / exact - exact)
        self.exact_bursts += spread.clip(0) / rate
        position = np.arange(len(law)) - law @ np.arange(len(law))
        lasting = ((law * position) @ a) ** 2 / (law @ position**2 * exact)
        linear = (self.slopes @ step * exact / at_means) ** 2 * (law @ position**2) / exact
        error = np.maximum(abs(linear - lasting), abs(linear - spread)) / rate
        self.misjudged_bursts += np.nan_to_num(error) * ~np.isclose(exact, at_means, 1e-12, 0)
        terms, _ = self._ladder(np.array([[-rate]]), np.ones((1, 1)), self._fast_scales())
        share = self._fast([term * term * 2 * gamma for gamma, _, term in terms]).item() * 2 * rate
        self.solved += np.outer(step, step) * variance * share

    def _fast_scales(self):
        scales = [self.plan.tau / 12, self.plan.tau / 3]
        while scales[0] * self.own_rates[self.plan.holds].max() > 1 / 8:
            scales.insert(0, scales[0] / 4)
        return scales

    @staticmethod
    def _ladder(jacobian, left, scales):
        """The ADI iteration: each γ with its W⁻¹ and V, and then what is left of Z."""
        terms = []
        for gamma in scales:
            w = linalg.inv(np.eye(len(jacobian)) - gamma * jacobian)
            terms.append((gamma, w, w @ left))
            left = 2 * w @ left - left
        return terms, left

    @staticmethod
    def _fast(covariances):
        return sum(covariances[:-1]) - covariances[-1] / 3

    def _fluctuations(self):
        plan, nu, a = self.plan, self.nu, self.rates
        same = abs(nu.T @ nu) == np.maximum.outer(*[(nu**2).sum(axis=0)] * 2)
        flows = (same & plan.flows).any(axis=1)  # in its direction
        rates = a * (plan.flows | (nu[self.scarce] != 0).any(axis=0))
        counted = rates * (nu[plan.holds] != 0).any(axis=0)
        start = nu * (flows | self.scarce[:, None])
        within, left = self._ladder((nu * plan.flows) @ self.slopes, start, self._fast_scales())
        terms = [2 * gamma * (v * rates) @ v.T for gamma, _, v in within]
        self.fast = self._fast([2 * gamma * (v * counted) @ v.T for gamma, _, v in within])
        both = np.outer(plan.holds, plan.holds)
        partial = terms[-2] + limits.PARTIAL_RELAXATION * terms[-1]
        self.partial = np.where(both, partial, (4 * terms[-2] - terms[-1]) / 3)
        self.resolved = sum(terms)

        loops = nonlinear_loops(self.system.changes, self._moving_gradients())
        scales, end = [plan.tau / 3], max(self.end, plan.horizon) if loops else plan.horizon
        while scales[-1] * 8 / 3 < end:
            scales.append(scales[-1] * 4)
        goes_on = flows & (same @ rates > 0)
        beyond, _ = self._ladder(nu @ self.slopes, np.where(goes_on, left, nu), scales[1:])
        self.variance = np.diag(self.resolved).copy()
        for gamma, _, v in beyond:
            terms.append(2 * gamma * (v * a) @ v.T)
            self.variance += np.diag(terms[-1]) * np.clip(plan.horizon / gamma / 2 - 1 / 3, 0, 1)
        self._barriers(loops, within + beyond, terms, len(within))

    def _moving_gradients(self):
        return [
            {x.index: d for x, d in g.items() if self.nu[x.index].any()} for g in self._gradients
        ]

    def _remainder(self, k, law, moved, first, second):
        """Of a law from its tangent, and the move: each variable goes the way that raises it."""
        falls = (self.slopes[k] < 0) & (len(moved) > 1)
        is_moved = np.isin(range(len(first)), list(moved))
        move = np.where(is_moved, np.where(falls, second, first) - self.means, 0)
        return self._at([law], self.means + move)[0] - self.rates[k] - self.slopes[k] @ move, move

    def _barriers(self, loops, scales, terms, within):
        plan, m, gradient = self.plan, self.means, self._moving_gradients()
        hides, is_near, self.may_escape = np.zeros((3, len(m)), bool)
        members = [np.isin(range(len(m)), list(loop.variables)) for loop in loops]
        is_steep = any(may_be_steep(self.system.rates[k]) for loop in loops for k in loop.flows)
        shares = (1, 0.5) if is_steep else (1,)
        for s, (gamma, w, _) in enumerate(scales):
            lasting = np.diag(sum(terms[max(s - 1, 0) : s + 1])) * ~self.is_solved
            reach = limits.EXCURSION_SIGMAS * np.sqrt(lasting) * sum(members)
            forces = np.zeros((2, len(m)))
            for loop, inside in zip(loops, members, strict=True):
                for k in (k for k in loop.flows if plan.flows[k] or s >= within):
                    law, moved = self.system.rates[k], loop.variables & gradient[k].keys()
                    for force, way in zip(forces, (reach, -reach), strict=True):
                        ends = {p: (m + np.outer((p, -p), way)).clip(0) for p in shares}
                        scaled = (self._remainder(k, law, moved, *ends[p])[0] / p for p in shares)
                        force += self.nu[:, k] * inside * max(scaled, key=abs)
            nonlinearity = abs(gamma * forces @ w.T).max(axis=0) / (reach + limits.UNRESOLVED_REACH)
            found = nonlinearity > limits.LARGEST_NONLINEARITY * limits.SHARE_IN_TWO_SCALES
            found &= (reach > 0) & ~(plan.holds & self.is_linear)
            hides |= found & (s < within - 1)
            is_soon = s < within or gamma * 8 / 3 < plan.length * limits.PLANS_AHEAD
            for inside in members:
                is_near |= inside & found[inside].any() & is_soon
                self.may_escape |= inside & found[inside].any()
        is_gaussian = limits.CLEAR_SIGMAS * np.sqrt(np.diag(self.resolved)) <= m
        self.require(~hides[self.scarce])
        self.require((is_gaussian & (self.is_linear | ~is_near))[self.abundant])

    def _higher_orders(self):
        m, variance, errors = self.means, np.diag(self.fast).clip(0), np.zeros(len(self.rates))

        def quantiles(sds):
            values = m + np.sqrt(variance) * sds + variance / (m + 1e-200) * (sds**2 - 1) / 6
            values = np.where(self.scarce, np.rint(values), values).clip(0)
            return np.where(self.plan.holds & ~self.is_solved, values, m)

        for k, law in enumerate(self.system.jump_propensities):
            moved = [i for i in variables_in(law) if self.nu[i].any()]
            if self.plan.holds[moved].any() and not self.is_solved[moved].any():
                for sds, weight in [(side * sds, w) for sds, w in NODES for side in (1, -1)]:
                    beyond, move = self._remainder(k, law, moved, quantiles(sds), quantiles(-sds))
                    errors[k] += weight * (beyond - move @ self.hessian[k] @ move / 2)
        return abs(errors)

    def shift(self, error):
        """What an error in the rates makes in each mean, in its sd."""
        horizon, nu, a = self.plan.horizon, self.nu, self.rates
        w = self.resolvent(horizon) * horizon
        own = np.minimum(self.means + (w @ nu @ a).clip(0), nu**2 @ a * horizon)
        sd = np.sqrt(np.maximum(own, self.variance).clip(0) + limits.NEGLIGIBLE_FIRINGS)
        return abs(w @ nu @ error) / sd * np.where(self.may_escape, limits.BARRIER_MAGNIFICATION, 1)

    def _mean_rates(self):
        plan, a, nu = self.plan, self.rates, self.nu
        either = np.logical_or.outer(plan.holds, plan.holds)
        turnover = abs(nu[plan.holds]) * plan.flows
        second_order = turnover @ abs(self.excess(self.fast * either))
        parameter = (second_order / (turnover @ a / 2 + 1e-200)).max()
        bias = self.excess(self.fast * either - self.solved)
        error = (
            bias * (min(parameter * limits.NEXT_ORDER, 1) + limits.COVARIANCE_ERROR) + self.unmet
        )
        error += np.where(error < 0, -1, 1) * self._higher_orders()

        h = plan.tau / limits.SCARCE_SEPARATION
        powers = [
            np.linalg.matrix_power(self.resolvent(h, plan.flows, self.scarce), n)
            for n in range(1, 8)
        ]
        dwell = h * (sum(powers) - 7 * powers[-1]) @ (nu @ (a * ~plan.flows) * self.scarce)
        terms = self.slopes * ~plan.flows[:, None] * (dwell * self.scarce)
        bias += terms @ (self.means >= self.least_whole)
        sizes = np.minimum(1, abs(terms) / (a[:, None] + 1e-200))
        error += (terms * (sizes + limits.SPREADING_ERROR)).sum(axis=1)

        factors = np.where(a > 0, (1 + bias / a).clip(0, 2), 1)
        self.factors = factors * self.exact_factors
        self.charge(Source.CLOSURE, self.shift(error + bias - (factors - 1) * a))
        self.charge(Source.PARTIAL_RELAXATION, self.shift(self.excess(self.partial * either)))
        is_catalysed = ~nu[self.is_solved].any(axis=0)
        self._charge_bursts(self.exact_bursts * is_catalysed)
        misjudged = 1.5 * 2 * self.misjudged_bursts / (1 + 2 * self.exact_bursts)
        self.charge(Source.BURSTS, (misjudged * is_catalysed)[plan.flows])

    # What an output or an event sees

    def _at_halt(self):
        is_read = self.plan.flows @ (self.slopes != 0)
        is_scarce = self.means[:, None] < abs(self.nu) * limits.SCARCE
        has_conditions = bool(self.system.discontinuities.thresholds)
        if not (has_conditions or (is_scarce[is_read] & ~self.plan.flows).any()):
            return
        restores = self.plan.flows & self.nu[self.scarce].any(axis=0)
        loss = abs(self.nu @ (self.rates * self.factors * restores)) * ~self.scarce
        most = np.minimum(np.sqrt(2 * TOLERANCE * self.means**1.5), self.means * limits.FAR_FALL)
        spared = (most / loss)[loss > 0].min(initial=np.inf)
        self.charge(Source.SUDDEN_EXIT, 1.5 * np.exp(-2 * spared / self.lifetime[self.scarce]))

    def _at_exit(self):
        plan, m, system = self.plan, self.means, self.system
        own = (self.nu * (self.slopes != 0).T) @ ((self.factors - 1) * self.rates * plan.flows)
        skewness = 2 * abs(own) * self.fast_lifetime / np.sqrt(np.diag(self.resolved))
        errors, least = (4 / 3 * skewness)[self.abundant], TOLERANCE - AFFORDABLE
        if not system.has_state_triggers:
            needed = self.fast_lifetime[self.abundant] * np.log(errors / least) / 3
            self.window = needed.max(initial=self.window)
            self.charge(Source.SKEWNESS, errors.clip(0, least))
            return
        self.charge(Source.SKEWNESS, errors)
        w = self.resolvent(plan.horizon) * plan.horizon
        own = np.minimum(
            m + (w @ self.nu @ self.rates).clip(0), self.nu**2 @ self.rates * plan.horizon
        )
        variance = np.where(self.scarce, m + 1, np.maximum(own, self.variance) + 1e-200)
        self.charge(Source.SUDDEN_EXIT, 1.5 * self.passed_on * self.window / variance)
        watched = list(variables_in(*(event.trigger for event in system.network.events)))
        triggers = self.nu[watched].any(axis=0) & ~plan.flows & (self.rates > 0)
        unweighted = plan.holds & ~(self.scarce & (m > limits.RAREST_WEIGHTED))
        shifts = abs(self.slopes) * np.sqrt(np.diag(self.fast).clip(0)) / self.rates[:, None]
        self.charge(Source.SUDDEN_EXIT, shifts[triggers][:, unweighted])
