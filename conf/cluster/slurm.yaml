# A Ray across the nodes of a Slurm job. The settings are what `orchestrate submit` asks of sbatch.
_target_: orchestrator.execution.ray.slurm:SlurmCluster
nodes: 1
time: null        # the time limit of one allocation, as in 04:00:00 or 2-00:00:00; default: the partition's
partition: null
account: null
qos: null
constraint: null
cpus: null        # on each node; default: what `workers` needs, or whole nodes if `workers` is not set
memory: null      # on each node, as in 64G
gpus: null        # on each node, as in 1 or a100:1; default: what `workers` needs
setup: null       # shell lines to run first, as in [module load openmpi]
sbatch: null      # any other options by long name, as in {mail-type: END, no-kill: true}
