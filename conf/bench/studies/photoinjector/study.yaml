# Emittance against delivered charge in the built-in photoinjector (RF-Track), at a coarse resolution.
defaults:
  - simulator: photoinjector
simulator: {particles: 200, mesh: 8}
