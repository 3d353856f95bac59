# The run starts a private Ray on this machine, which listens only on loopback.
_target_: orchestrator.execution.ray.local:LocalCluster
