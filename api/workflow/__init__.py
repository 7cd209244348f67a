"""A fit, from the job to the output folder."""
