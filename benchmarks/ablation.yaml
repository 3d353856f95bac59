# `auto` beside itself without each of its parts. `python benchmarks/missed.py OUT/table.csv` sums it up.
suite:
  - {problems: [wfg2, wfg7], n_var: 16, k: 2, budget: 120}
  - {problems: [dtlz7], n_var: 8, n_obj: 3, budget: 80}
  - {problems: [ellipsoids, decades, bend, dome], budget: 80}
optimizers:
  [auto, distance, direct, distance_check, additive, quadratic, warps, global_search, local_search, exploration_scale,
   far_reference, floors, escapes, centre]
settings:
  distance: {optimizer: without, part: distance}
  direct: {optimizer: without, part: direct}
  distance_check: {optimizer: without, part: distance_check}
  additive: {optimizer: without, part: additive}
  quadratic: {optimizer: without, part: quadratic}
  warps: {optimizer: without, part: warps}
  global_search: {optimizer: without, part: global_search}
  local_search: {optimizer: without, part: local_search}
  exploration_scale: {optimizer: without, part: exploration_scale}
  far_reference: {optimizer: without, part: far_reference}
  floors: {optimizer: without, part: floors}
  escapes: {optimizer: without, part: escapes}
  centre: {optimizer: without, part: centre}
indicator: hypervolume
seeds: [100, 101, 102, 103]
