"""What move rules stand on: the state, the loop around a step, and what families of rules share."""
