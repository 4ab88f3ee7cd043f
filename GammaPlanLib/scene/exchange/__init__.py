"""From the scene to a job, and from the job's outcome back into the scene."""
