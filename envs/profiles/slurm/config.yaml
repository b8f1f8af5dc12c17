# What `ksatlab run --profile slurm` uses. Ranks, time, memory, partition and account come from the study's
# cluster block. To change anything else, copy this folder and give the copy to --profile.
executor: slurm
jobs: 1000
latency-wait: 90 # NFS may hide a new file for a minute
slurm-logdir: _logs/slurm
