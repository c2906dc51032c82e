"""`nautilus.pool`. Packages replace its `Pool` to send lambdas, which ours does anyway."""

from multiprocessing import Pool

__all__ = ["Pool"]
