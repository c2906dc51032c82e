"""A density for hierarchical models, whose posterior is nearly Gaussian given a few scales.

No one Gaussian fits a funnel. But with the population's width held fixed, the members and their
mean are close to one. As in INLA (Rue, Martino and Chopin 2009), that Gaussian is found at some
values of the scales, the *nodes*, and interpolated between them. Behind the map that whitens by it,
the centred and the non-centred form of a model are the same easy posterior.

`scales` finds which parameters those are, `conditional` the Gaussian at one node, and `nodes` where
the nodes should lie. `interpolation` is the map, and `density` the shape behind it.
"""
