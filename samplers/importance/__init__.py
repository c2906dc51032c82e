"""Importance sampling from a frozen proposal.

`screening` lets an emulator choose which draws get a true call, `sampler` makes one batch of draws,
and `measurement` orders batches until the estimate is as precise as was asked.
"""
