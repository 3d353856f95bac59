# The same trade-off as in `photoinjector`, for bunches shorter than 0.5 ps.
defaults:
  - simulator: photoinjector
simulator: {particles: 200, mesh: 8}
vocs:
  constraints:
    sigma_t: [LESS_THAN, 5e-13]
