"""Measure: annealed importance sampling, from the Gaussians of the peaks to the posterior."""
