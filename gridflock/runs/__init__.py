"""Whole sites on one machine: one plan, a closed loop, a comparison, and what launches them."""
