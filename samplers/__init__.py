"""The samplers. Each program is a function that `unbiasedns/recipe.py` chooses.

The files here are those programs, such as `probability.py` and `quantile.py`, and what they share.
The folders are their parts: `explore` takes a first look, `search` and `optimise` find modes, `fit`
makes proposals, and `events` finds the ways to fail. `levels`, `moves` and `nested` serve all
nested sampling. The default evidence is the state machine in `loop`.
"""
