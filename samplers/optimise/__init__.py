"""Local optimisation: from a starting point to the nearest mode, and the Gaussian that fits it.

`surface` is the posterior density as an optimiser sees it, `bfgs` takes many starting points uphill
at once, and `laplace` measures the curvature where they end. Neither calls the function: they ask
for values, and `asking` evaluates for them all.
"""
