"""The built-in models. Each is imported by its own name, as in `models.rideshare`."""
