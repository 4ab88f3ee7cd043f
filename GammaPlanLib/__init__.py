"""GammaPlan: an open inverse planner for the Gamma Knife Perfexion. Research software."""
