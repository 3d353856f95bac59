# `auto` beside BoTorch and Xopt on real simulators. Only the rivals are told the reference point.
# For the curves: problems=envelope,loudspeaker,girder optimizers=auto,least_squares budget=40
defaults: [simulators]
optimizers: [auto, qlognehvi, xopt_mobo]
guided: [qlognehvi, xopt_mobo]
seeds: [100, 101, 102]
