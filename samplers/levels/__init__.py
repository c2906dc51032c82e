"""What every pass through the levels is made of: live points, their deaths, and levels.

A level is a value of the function, with a region and moves that were fitted there. When the lowest
of N live points dies, the prior volume above it shrinks by the factor 1 - 1/N.
"""
