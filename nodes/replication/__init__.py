"""Burgard and Kjaer's replication: close-out at the risky value, and the strategies that fund a hedge."""
