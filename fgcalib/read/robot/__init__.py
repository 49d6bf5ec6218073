"""Robot models and joint values."""
