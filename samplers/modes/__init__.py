"""The search for modes, which every method of finding an evidence shares.

Starting points come from the prior, from beside the known modes, and from points that the run has
evaluated and that its proposal does not cover. Three calls on the line from each to a known mode
tell whether it lies on that mode's slope. The others are optimised side by side, in
waves, until one has led to nothing new. Where many stall, `evolution` lifts them. `starts.Search`
picks the starts of a wave, `climbing` optimises them, and `modes.Modes` keeps count.
"""
