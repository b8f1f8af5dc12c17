"""Getting runs done: Snakemake, MPI ranks, checkpoints and progress."""
