"""Eighteen real models whose posteriors others have published.

The data and the references are those of posteriordb (Magnusson et al. 2025) and of the Inference
Gym (Sountsov, Radul and others 2020). The code is written from the models' mathematics. A flat
prior is a box far wider than the posterior, and ln L is -inf outside a joint constraint.
"""
