"""The No-U-Turn sampler, run by nutpie in preconditioned coordinates.

The algorithm is that of Hoffman and Gelman (2014, Journal of Machine Learning Research). This
package does not know how a log density is computed: the tape and PyTensor each supply a `Density`.

    sampler.py          the pilot, the starting points, the length of paths, and the main chains
    preconditioner.py   the linear change of coordinates, fitted to the pilot's draws
    ridge.py            a curved change of coordinates, for a model whose plan asks for one
    chains.py           running chains of nutpie side by side
    target.py           what a log density must offer
"""
