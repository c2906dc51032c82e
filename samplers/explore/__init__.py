"""The exploration: a small, adaptive nested-sampling run that says where the mass is.

Its live points rise level by level, and at each level it refits the region and tunes the moves.
That adaptation biases its own estimate, so it is never counted. What it hands on is a set of
frozen levels, for the nested run, and a rough posterior, for the first proposal.
"""
