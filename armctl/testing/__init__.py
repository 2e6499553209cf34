"""A simulated arm on virtual time, for tests."""

from armctl.testing.simulation import Simulation

__all__ = ["Simulation"]
