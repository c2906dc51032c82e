"""The parts of `probability.py`. They work in the space z where the prior is a standard normal.

`survey` finds the ways to fail: `probes` hits them, and `descent` follows each hit along the
`boundary` to its design point. `proposal` draws around them, `pilots` fits it to the draws that
`learning` makes, and `measurement` makes those that count. `report` sums up, and `guides` serves
nested runs.
"""
