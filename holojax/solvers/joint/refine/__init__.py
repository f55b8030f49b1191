"""From starts to a stationary point, by one method for every problem."""
