"""Densities that are fitted to weighted points, and then frozen.

A `Proposal` for importance sampling blends Student's t mixtures (`students`), flows (`flow`),
copies with heavy tails, and the prior, so that no weight is unbounded. `region` fits the ellipsoids
that the moves of nested sampling use. Each works in the coordinates of a `parametrisation`.
"""
