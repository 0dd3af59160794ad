"""Calibration and speed of departure reduction, and of the search for the best order."""
