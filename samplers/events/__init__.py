"""The parts of `probability.py`. They work in the space z where the prior is a standard normal.

`survey` finds the ways to fail: `probes` hits them, and `descent` follows each hit along the
`boundary` to its design point. `proposal` draws around them, `learning` fits it to pilot draws, and
`measurement` makes the draws that count. `report` sums up, and `guides` serves nested runs.
"""
