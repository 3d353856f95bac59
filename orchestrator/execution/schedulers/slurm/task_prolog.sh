#!/bin/sh
# Slurm runs this before each task that a simulation starts with srun, and sets the variables that it prints.
[ -z "$ORCHESTRATE_PROLOG" ] || "$ORCHESTRATE_PROLOG"
for entry in $ORCHESTRATE_GPUS; do
    if [ "${entry%%=*}" = "$SLURMD_NODENAME" ]; then
        echo "export CUDA_VISIBLE_DEVICES=${entry#*=}"
    fi
done
