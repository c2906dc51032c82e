"""Markov chains between a reference density q and the posterior, along q^(1-β) (Lπ)^β.

At β = 1 they turn a few weighty points into many ordinary ones, for a proposal to be fitted to
(`moving`). With β rising from 0 on a frozen schedule, the product of their weights is unbiased for
Z (Neal 2001, *Annealed importance sampling*), and plain importance sampling is the case of no step.
`schedule` freezes one. With a gradient and many parameters, `centring` and `settling` fit q too.
"""
