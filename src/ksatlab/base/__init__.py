"""What every other package needs: errors, files, compilation and random numbers."""
