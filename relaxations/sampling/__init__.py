"""Running a measurement over many scenarios: on workers, until a rule stops it, resumably."""
