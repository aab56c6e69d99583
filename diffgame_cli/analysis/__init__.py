"""Figures of merit for controllers and runs, and the LQRs that a game is compared with."""
