"""Cholesky factors of many sparse matrices that share one pattern: P Q P' = L L'.

The pattern is analysed once, and each matrix then costs only arithmetic.

    interface    what a factor offers
    analysis     the order of elimination, its cost, and which of the two methods to use
    simplicial   qdldl, one column at a time: for the thin factors of maps
    supernodal   LAPACK, on the dense blocks that `supernodes` finds: for the thick factors of
                 space-time fields and of the largest maps, where it is up to 40 times faster
    blas         the routines that it calls
"""
