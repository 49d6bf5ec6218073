"""Calibration without a target: a scene of unknown landmarks takes its place."""
