"""The run directory: its journal, HDF5 files, checkpoint and lock, and the state of the run that follows from them."""
