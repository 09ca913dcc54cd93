#!/usr/bin/env bash
# One large solve. From the root of the checkout, after `./run true` has made the environment:
#
#     sbatch hpc/solve.slurm [--tol 1e-10] [--output FOLDER]
#
# Submit it again to resume. Flags of sbatch override the lines below.
#SBATCH --job-name=eigcluster
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=16
#SBATCH --mem=0
#SBATCH --time=04:00:00
# Ten minutes before the limit, ask the solver to stop with what it has.
#SBATCH --signal=TERM@600
set -euo pipefail

export OMP_NUM_THREADS=1
# The environment's MPICH learns of the other tasks through PMI-2.
srun --mpi=pmi2 ./run python hpc/solve.py "$@"
