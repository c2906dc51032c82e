"""Densities that are fitted to weighted points and then frozen.

A parametrisation is a chain of invertible maps, such as shears, rotations and marginal
transforms, under which the points look more like a Gaussian. Each map is kept only if it gains
enough likelihood. A mixture of ellipsoids is fitted behind the maps. A `Proposal` blends several
of these with wide tails and the prior, so that no importance weight is unbounded.
"""
