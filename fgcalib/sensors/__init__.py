"""The kinds of sensor, each with its factors, its residuals and its errors."""
