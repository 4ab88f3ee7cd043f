"""What the optimiser works on: lesions, the points round them, dose rates, shots, and what a dose costs."""
