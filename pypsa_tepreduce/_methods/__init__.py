"""Methods that search the candidate table."""
