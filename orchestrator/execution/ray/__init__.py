"""The Ray backend, and all else that imports Ray."""
