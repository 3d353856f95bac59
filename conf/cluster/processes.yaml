# Child processes of the driver, on this machine. It starts no Ray, and opens no network port.
_target_: orchestrator.execution.processes:ProcessesCluster
