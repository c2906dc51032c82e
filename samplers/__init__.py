"""The samplers. Each program is a function that `unbiasedns/recipe.py` chooses.

The files here are those programs, such as `nested_estimate.py` and `quantile.py`, and what they all
share. The folders are their parts: `explore` takes a first look, `search` and `optimise` find modes,
`fit` makes proposals, and `levels`, `moves` and `nested` serve all nested sampling. The default
evidence is the state machine in `loop`.
"""
