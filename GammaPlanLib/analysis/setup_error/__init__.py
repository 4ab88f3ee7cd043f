"""What shifts of the patient do to a plan's goals."""
