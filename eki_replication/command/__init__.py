"""`eki-reproduce`: arguments, scheduling, papermill, the check and the report."""
