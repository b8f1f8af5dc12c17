"""Message passing: one factor graph, one decimation loop, and a file for each set of equations."""
