_target_: experts.py:XoptMOBO
samples: 64
restarts: 8
iterations: 100
