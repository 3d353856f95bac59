_target_: experts.py:XoptMOBO
samples: 64
restarts: 4
iterations: 50
