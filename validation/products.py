"""The exact moments of a product that feeds nothing back, however abundant it is.

The master equation is solved for the other species x alone. With the product P, the partial
moments mₙ(x) = E[Pⁿ; x] then follow linear equations on the same states:

    m₁' = (A − d) m₁ + B₁ m₀
    m₂' = (A − 2d) m₂ + (2 B₁ + d) m₁ + B₂ m₀

A is the generator, and d the rate at which a molecule of P decays. Bₙ holds the rates of the
transitions, each times the n-th power of the number of P that it makes.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from hybridcli.master_equation.exponential import propagate
from hybridcli.model.expression import ONE, ZERO, substitute, variable, variables_in

TOLERANCE = 1e-10  # a variance is a small difference of two moments


class Product:
    """The last variable of a network. Its last channel is the product's linear decay."""

    def __init__(self, network):
        *variables, product = network.variables
        *channels, decay = network.channels
        own = len(variables)
        self._start = product.initial
        (self._decay,) = network.at_start(substitute([decay.rate], {variable(own): ONE}))
        self._made = np.array([dict(each.changes).get(own, ZERO).value for each in channels])
        assert network.stop is None and self._made.min() >= 0
        assert own not in variables_in(*(each.rate for each in channels))
        assert variables_in(decay.rate) == {own} and [i for i, _ in decay.changes] == [own]
        channels = [
            replace(each, changes=tuple(pair for pair in each.changes if pair[0] != own))
            for each in channels
        ]
        self.others = replace(network, variables=tuple(variables), channels=tuple(channels))

    def moments(self, solution):
        """For each time of a solution for `others`: the means and covariances of all variables."""
        projection, times = solution.projection, solution.times
        # P is counted in units of its likely size, so that the three moments share a tolerance.
        flux = (solution.probabilities @ projection.rates @ self._made).max()
        unit = 1 + self._start + flux * times[-1] / (1 + self._decay * times[-1])
        first, second = (projection.transitions((self._made / unit) ** n) for n in (1, 2))
        generator, decay = projection.generator, self._decay * sparse.eye_array(len(projection) + 1)
        blocks = [
            [generator, None, None],
            [first, generator - decay, None],
            [second, 2 * first + decay / unit, generator - 2 * decay],
        ]
        first_state = np.eye(1, len(projection) + 1).ravel()
        start = np.concatenate([first_state * (self._start / unit) ** n for n in range(3)])
        paths, _ = propagate(sparse.block_array(blocks, format="csc"), start, times, TOLERANCE)
        for partial in paths.reshape(len(times), 3, -1)[:, :, :-1]:
            law, m1, m2 = partial * unit ** np.arange(3)[:, None] / partial[0].sum()
            means, covariances = moments_of(solution.states, law)
            mixed = (m1 @ (solution.states - means))[:, None]
            covariances = np.block([[covariances, mixed], [mixed.T, m2.sum() - m1.sum() ** 2]])
            yield np.append(means, m1.sum()), covariances


def moments_of(states, probabilities):
    """The means and the matrix of covariances."""
    weights = probabilities / probabilities.sum()
    centred = states - (means := weights @ states)
    return means, centred.T * weights @ centred
