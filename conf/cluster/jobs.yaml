# Each evaluation is a batch job. The driver and the model stay on this machine. `workers` is the most jobs at once.
_target_: orchestrator.execution.jobs.settings:JobsCluster
scheduler: null   # slurm, pbs, lsf, sge or htcondor; default: the one whose commands are found
time: null        # of one job, as in 04:00:00; default: `timeout` and 5 minutes, or else the scheduler's
partition: null   # or queue
account: null     # or project
setup: null       # shell lines to run first, as in [module load openmpi]
options: null     # further lines of the header, as in [--qos=long]
header: null      # lines in place of those that ask for resources, as in ["-pe openmp {cpus}", "-l h_rt={time}"]
commands: null    # in place of the scheduler's programs, by submit, status and cancel, as in {submit: my-qsub -q all}
poll: null        # seconds between two status calls; default: from 5, growing to 30
