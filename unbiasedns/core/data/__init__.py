"""Likelihoods that are made of a model and data.

`observations` reads and checks the data, and `likelihoods` holds a model against them, by `noise`
or by `deviance`. `reporting` tells a run about each call's residuals, and `goodness` says whether
the fit is as good as the errors allow.
"""
