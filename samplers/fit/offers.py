"""The densities that a refit offers to each separate mode, beside the mixtures.

An offer takes the mode's weighted points and the coordinates of the mixtures, and returns a
density, or None if it has nothing to add. Points that were held out of the fit then set its share,
and one that earns none is dropped. To add one, write its file and list it here.
"""

from collections.abc import Callable

from unbiasedns.samplers.context import Context
from unbiasedns.samplers.fit import copula, marginals, regression, rotation
from unbiasedns.samplers.fit.density import Density
from unbiasedns.samplers.fit.parametrisation import Parametrisation
from unbiasedns.samplers.fit.weighted import Weighted

Offer = Callable[[Context, Weighted, Parametrisation], Density | None]

OFFERS: tuple[Offer, ...] = marginals.offer, copula.offer, regression.offer, rotation.offer
