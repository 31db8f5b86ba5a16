"""Reading what people have recorded: tables in files, their times, and series."""
