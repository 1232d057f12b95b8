"""Tables, graphs, data sets and transforms. Nothing here imports PyMC."""
