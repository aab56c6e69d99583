"""The feedback Stackelberg equilibrium."""
