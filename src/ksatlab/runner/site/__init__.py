"""What knows a site: SLURM, MPI launchers, and the checks of both."""
