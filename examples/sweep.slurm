#!/bin/bash
# A sweep as a Slurm job. NOT RUN HERE: this project's tests have no Slurm, so check it against your site's guide.
#
#     sbatch examples/sweep.slurm
#
# Each finished target is stored in results/. If the job hits its time limit or is preempted, submit it again, on any
# number of nodes: it goes on from there. See docs/batch-jobs.md.

#SBATCH --job-name=structlin-sweep
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=16
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --output=sweep-%j.log

set -e

# Load the environment that has slepc4py and this package here, such as:
#     module load slepc py-slepc4py
#     source "$HOME/venvs/structlin/bin/activate"

export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1

# Stops the job at once if srun does not fit PETSc's MPI. `srun --mpi=list` shows what else it can speak.
srun structlin info

# One group on each node. results/ must be on a file system that all nodes share.
# The job's exit code is 0 if all targets are solved, 2 for bad input, and 3 if a target failed.
srun structlin solve --K K.mtx --C G.mtx --M M.mtx \
    --range 0:5000:40 --nev 10 \
    --groups "$SLURM_JOB_NUM_NODES" --out results --progress
