# A Ray cluster that is already running. Its token comes from RAY_AUTH_TOKEN_PATH or ~/.ray/auth_token.
_target_: orchestrator.execution.ray.existing:RayCluster
address: null                 # HOST:PORT of the head for `run`, http://HOST:8265 for `submit`; default: as Ray finds it
folder: ~/orchestrator-runs   # where on the head node a submitted run's directory is put
