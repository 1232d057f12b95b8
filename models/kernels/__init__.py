"""The mathematics, in NumPy and Numba. Private; nothing here imports PyMC."""
