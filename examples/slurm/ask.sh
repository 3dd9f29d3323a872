#!/bin/bash
# Begin with `sbatch ask.sh`. The chain of jobs ends when `layg ask` has no more points to run.
layg ask config.py --count 8 --again --to todo.csv || exit
ids=($(tail -n +2 todo.csv | cut -d, -f1))
batch=$(sbatch --parsable --array="1-${#ids[@]}" work.sh "${ids[@]}") || exit
# After any end of the array, as a task that is cancelled or times out tells nothing.
sbatch --dependency="afterany:${batch%;*}" ask.sh
