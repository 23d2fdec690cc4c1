"""Battery wear: cycle-life data, the models fitted to it, their convex form, and rainflow."""
