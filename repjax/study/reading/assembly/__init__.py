"""Step 4 of reading: turn a table of samples into a cohort."""
