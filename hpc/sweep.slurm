#!/usr/bin/env bash
# A sweep on split communicators. From the root of the checkout, after `./run true`:
#
#     sbatch hpc/sweep.slurm --ranks 4 $(seq 1.1 0.1 3)
#
# Submit it again to resume. Flags of sbatch override the lines below.
#SBATCH --job-name=eigcluster-sweep
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=32
#SBATCH --mem=0
#SBATCH --time=02:00:00
# Five minutes before the limit, ask every group to stop with what it has.
#SBATCH --signal=TERM@300
set -euo pipefail

export OMP_NUM_THREADS=1
# The environment's MPICH learns of the other tasks through PMI-2.
srun --mpi=pmi2 ./run python hpc/sweep.py "$@"
