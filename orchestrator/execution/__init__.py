"""Running simulations. `protocol.py` is the place to start, and docs/explanation/architecture.md has a map."""
