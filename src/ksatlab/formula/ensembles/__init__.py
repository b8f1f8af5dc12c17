"""Random ensembles: a file for each."""
