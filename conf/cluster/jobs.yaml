# Each evaluation is a batch job. The driver and the model stay on this machine. `workers` limits the jobs at once.
_target_: orchestrator.execution.jobs.settings:JobsCluster
scheduler: null   # slurm, pbs, lsf, sge or htcondor; default: the one whose commands are found
time: null        # the time limit of one job, as in 04:00:00; default: `timeout` plus 5 minutes, or else the scheduler's
partition: null   # the partition or queue
account: null     # the account or project
setup: null       # shell lines to run first, as in [module load openmpi]
options: null     # further lines of the header, as in [--qos=long]
header: null      # lines in place of those that ask for resources, as in ["-pe openmp {cpus}", "-l h_rt={time}"]
commands: null    # your own programs for submit, status or cancel, as in {submit: my-qsub -q all}
poll: null        # seconds between two status calls; default: from 5, growing to 30
