"""Inner problems that the user formulates in Pyomo, and the penalties that keep them linear."""
