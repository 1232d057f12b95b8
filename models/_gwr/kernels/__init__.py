"""This family's mathematics, in NumPy and Numba. Nothing here imports PyMC.

`weighting` serves every model, and the files named `authors_` serve `dp_gwr(preset="authors")`. The
rest is the sampler of `dp_gwr`: start with `sweep`.
"""
