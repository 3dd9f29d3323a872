#!/bin/bash
#SBATCH --time=12:00:00
# Task number k computes the k-th trial among the arguments.
exec layg work config.py --trial "${!SLURM_ARRAY_TASK_ID}"
