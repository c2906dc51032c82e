"""The search for modes, which every method of finding an evidence shares.

Starting points come from the prior, from beside the known modes, and from points that the run has
evaluated and that its proposal does not cover. Three calls on the line from each to a known mode
tell whether it lies on that mode's slope. The others are optimised, the most suspect first, until
several in a row have led to nothing new. Where many stall, `evolution` lifts them. `starts.Search`
does this, and `modes.Modes` keeps count. For a proposal, `gaps` then joins those along a ridge.
"""
