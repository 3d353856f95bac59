"""Running simulations. `protocol.py` is the place to start, and docs/architecture.md has a map of this folder."""
