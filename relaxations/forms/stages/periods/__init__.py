"""The periods as arrays, and the simulator that they make."""
