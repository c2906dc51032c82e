"""Split sampling (Birge, Chang and Polson 2012), for `method="split"`.

Its chains go down the levels as well as up, so they can leave one mode for another.
"""
