"""The search for modes, which every method of finding an evidence shares.

It is made in waves of optimisations, which share their batches. `wave` decides what each has, and
whether another is due. `starts` gives their starting points: in the prior, from `evolution`, among
the `neighbours` of an optimum, from a `scan` of its periods, up its `ridges`, and at the values of
a `discrete` parameter. `slopes` drops those that lie on a known mode. `climbing` optimises the
rest, `found` keeps the modes, and `agreement` counts the independent searches that reach the top.
`search` makes stages of all this, and `reporting` reports it.
"""
