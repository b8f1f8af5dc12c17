"""Ways to keep count of true literals. Each gives the same trajectories; `choice` says what they offer."""
