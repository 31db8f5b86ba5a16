"""What any long computation needs, whatever it computes: errors, files, seeds and results."""
