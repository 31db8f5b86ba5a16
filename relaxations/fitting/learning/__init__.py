"""Learning values from some of the states, where there are too many to list."""
