"""Fit: densities that are fitted to points and then frozen."""
