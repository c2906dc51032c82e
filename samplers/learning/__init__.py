"""How a run learns its posterior, so that it can freeze a good proposal.

An `approximation` begins as a Student's t at each optimum, and `testing` tries it on one batch of
draws. That is all for an easy fit. Otherwise `remedies` gives it a `region`, with `walkers` whose
calls are the `lessons` of an emulator. An `episode` of their moves ends in a flow. `learn` repeats
the test and the remedies for as long as they save more calls than they cost.
"""
