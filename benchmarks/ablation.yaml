# `auto` beside itself without each of its parts. `python benchmarks/ablation.py OUT/table.csv` sums it up.
suite:
  - {problems: [wfg2, wfg7], n_var: 16, k: 2, budget: 120}
  - {problems: [dtlz7], n_var: 8, n_obj: 3, budget: 80}
  - {problems: [ellipsoids, decades, bend, dome], budget: 80}
optimizers:
  [auto, depth, direct, depth_check, additive, quadratic, warps, whole_space, trust_region, bandit, boldness,
   far_reference, floors]
settings:
  depth: {optimizer: without, part: depth}
  direct: {optimizer: without, part: direct}
  depth_check: {optimizer: without, part: depth_check}
  additive: {optimizer: without, part: additive}
  quadratic: {optimizer: without, part: quadratic}
  warps: {optimizer: without, part: warps}
  whole_space: {optimizer: without, part: over_whole_space}
  trust_region: {optimizer: without, part: within_trust_region}
  bandit: {optimizer: without, part: bandit}
  boldness: {optimizer: without, part: boldness}
  far_reference: {optimizer: without, part: far_reference}
  floors: {optimizer: without, part: floors}
indicator: hypervolume
seeds: [100, 101, 102, 103]
