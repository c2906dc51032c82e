"""Annealed importance sampling with the user's gradient (Neal 2001), along q^(1-β) (Lπ)^β.

With β rising from 0 on a frozen schedule, the product of a chain's weights is unbiased for Z.
`schedule` freezes one, and `centring` and `settling` fit the Gaussians q.
"""
