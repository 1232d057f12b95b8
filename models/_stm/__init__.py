"""The spatio-temporal mixed-effects model (Bhattacharjee, De Castro, Maiti and Zhang, 2014).

Start at `factory.py` for the model, and at `kernels/collapse.py` for its likelihood. The
structure "general" has a sampler of its own, which `kernels/jumping.py` explains.
"""
