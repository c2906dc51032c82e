"""Unbiased nested sampling: fresh live points rise through levels that are frozen beforehand.

The moves, their lengths and the law of the stopping time are fixed by a plan, so nothing adapts to
the points that are counted. The run stops at a random time, and each term of its sum is divided by
the chance of getting that far (Walter 2017).
"""
