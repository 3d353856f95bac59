# A Ray of the run's own, on this machine and on loopback only.
_target_: orchestrator.execution.ray.local:LocalCluster
