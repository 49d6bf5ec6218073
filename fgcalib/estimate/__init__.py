"""Choosing the model and solving it, for batch and online calibration alike."""
