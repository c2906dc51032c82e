"""Cheap stand-ins for the user's function, which only choose where it is called.

The `network` learns ln of a posterior from thousands of calls. The `gaussian_process` learns a
score from some tens, and knows its own error.
"""
