"""Eighteen real models whose posteriors others have published.

The data and the references are those of posteriordb, by the Stan developers, and of TensorFlow
Probability's Inference Gym. The code is written from the models' mathematics. A flat prior is a box
far wider than the posterior, and ln L is -inf outside a joint constraint.
"""
