"""Sensitivities: the adjoint pass, differences between runs, allocation and hedges."""
