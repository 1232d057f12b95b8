"""The formula, and the latent terms that a linear predictor is made of.

The fixed part, X beta:
    formula          the text of a formula, as formulaic reads it
    design           the design matrix X
    new_rows         X at new values of the covariates
    coefficients     the prior of beta
    selection        the spike-and-slab prior of beta

Precision matrices:
    structures       sparse ones, over areas
    margins          small dense ones: `walks`, `autoregression` and `correlation`
    field            the Gaussian field whose precision is their Kronecker product
    sparse_field     the same field with no constraints, for the Laplace route
    pc_prior         the prior of BYM2's mixing weight

A term, and how a formula becomes a list of them:
    term             the interface: fields, hyperparameters and a loading
    levels, numbers  what a term reads from the table
    loading          which cells it enters, and with what weight
    syntax           the terms as they were written
    outline          a written term, read against the data
    kinds            each kind's precision and default priors
    formula_terms    the constraints that keep terms apart
    identifiability  terms that cannot be told apart

What is written once, for any sum of terms:
    term_sum         the PyMC variables, with `variable`, `whitening` and `pseudo_data`
    leave_out        each cell's own effects integrated out, with `directions`
    continuation     forecasts and what-ifs, at the `rows` that the user asks for
"""
