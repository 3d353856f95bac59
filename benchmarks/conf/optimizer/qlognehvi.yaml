_target_: experts.py:QLogNEHVI
samples: 64
restarts: 4
iterations: 50
