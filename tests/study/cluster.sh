#!/bin/bash
# Starts a Slurm of one node in the folder $1, and runs the other arguments as a command beside it.
# Run it in network and process namespaces of its own, whose end is also that of the daemons.
set -euo pipefail
home=$1 node=$(hostname -s)
shift
ip link set lo up
ip address add 127.0.0.2/8 dev lo # without a second address, Slurm cannot resolve the first
mkdir -p "$home"/{state,spool}
head -c 1024 /dev/urandom >"$home/key"
chmod 600 "$home/key"
export SLURM_CONF=$home/slurm.conf
cat >"$SLURM_CONF" <<EOF
ClusterName=test
SlurmctldHost=$node(127.0.0.1)
SlurmUser=root
AuthInfo=socket=$home/munge
StateSaveLocation=$home/state
SlurmdSpoolDir=$home/spool
SlurmctldPidFile=$home/slurmctld.pid
SlurmdPidFile=$home/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1
ReturnToService=2
NodeName=$node NodeAddr=127.0.0.1 CPUs=4
PartitionName=all Nodes=$node Default=YES State=UP
EOF
munged -F -f --socket="$home/munge" --key-file="$home/key" --pid-file="$home/munged.pid" \
    --seed-file="$home/seed" >"$home/munged.log" 2>&1 &
until [[ -S $home/munge ]]; do sleep 0.1; done
slurmctld -D >"$home/slurmctld.log" 2>&1 &
slurmd -D -N "$node" >"$home/slurmd.log" 2>&1 &
until [[ $(sinfo --noheader --format=%t 2>/dev/null) == idle ]]; do sleep 0.2; done
"$@"
