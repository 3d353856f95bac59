#!/bin/sh
# `auto` on the papers' problems, with seeds that it was not tuned on. Further KEY=VALUE arguments go to `orchestrate bench`.
set -eu
bench() { orchestrate bench "$@" optimizers=auto workers=1; }
bench crsea problems=wfg1,wfg2,wfg3,wfg4,wfg5,wfg6,wfg7,wfg8,wfg9 n_var=16 seeds=100,101,102 "$@"
bench theta_dea_dp problems=zdt1,zdt2,zdt3,zdt4,dtlz1_smooth n_obj=2 seeds=100,101,102 "$@"
bench theta_dea_dp problems=dtlz2,dtlz4,dtlz7,wfg6,wfg7 n_obj=3 seeds=100,101,102 "$@"
