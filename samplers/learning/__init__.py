"""How a run learns its posterior, so that it can freeze a good proposal.

An `approximation` begins as a Student's t at each optimum, and `testing` tries it on one batch of
draws. That is all for an easy fit. Otherwise `remedies` finds where it is poor. There a `region`
gets `walkers`, whose calls teach an emulator, and an `episode` of their moves ends in a flow. `learn`
repeats the test and the remedies for as long as they save more calls than they cost.
"""
