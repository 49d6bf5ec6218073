"""What goes into a calibration and what comes out, with the checks of their fields."""
