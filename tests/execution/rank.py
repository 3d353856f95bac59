"""One rank of a real MPI program: rank.py LIBRARY FILE appends what it sees to FILE, once all ranks have met."""

import ctypes
import json
import os
import sys

mpi = ctypes.CDLL(sys.argv[1], ctypes.RTLD_GLOBAL)
world = ctypes.byref(ctypes.c_int.in_dll(mpi, "ompi_mpi_comm_world")) if "mpich" not in sys.argv[1] else 0x44000000
size = ctypes.c_int()
mpi.MPI_Init(None, None)
mpi.MPI_Comm_size(world, ctypes.byref(size))
mpi.MPI_Barrier(world)
names = ("SLURMD_NODENAME", "CUDA_VISIBLE_DEVICES", "OMP_NUM_THREADS", "SLURM_TMPDIR")
seen = [size.value, *map(os.environ.get, names), len(os.sched_getaffinity(0)), os.nice(0)]
with open(sys.argv[2], "a") as file:  # noqa: PTH123
    file.write(json.dumps(seen) + "\n")
mpi.MPI_Finalize()
