"""Samplers for a costly function, which a Gaussian-process emulator stands in for.

True calls go where the emulator's doubt matters most, and the heavy sampling is done on the
emulator. A last batch of true calls, at fresh draws, corrects for whatever it got wrong.
"""
