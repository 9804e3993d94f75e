"""The parts of the risk card's page."""
