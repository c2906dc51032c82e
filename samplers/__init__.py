"""The samplers. The default is `loop`: start reading there.

It calls on `explore` for a first look, `search` and `optimise` for modes, `fit` for a proposal,
`annealing` where plain draws from that are too uneven, and `nested` as the safety net. `levels` and
`moves` serve all nested sampling. `split` and `kriging` are the other methods.
"""
