"""The samplers. Each program is a function that `unbiasedns/recipe.py` chooses.

The files here are those programs, such as `evidence.py` and `probability.py`, and what they share.
The folders are their parts. `explore` takes a first look, and `modes` and `optimise` find the
modes. `learning` fits `proposals` with the help of `emulators`, and `importance` draws from those.
`events` finds the ways to fail. `levels`, `mcmc` and `nested` serve all nested sampling.
"""
