"""The open-loop Stackelberg equilibrium."""
