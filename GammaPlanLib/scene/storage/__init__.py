"""What a saved scene keeps of a case, and whether that still fits its inputs."""
