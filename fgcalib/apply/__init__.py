"""Using a stored result. Nothing here estimates."""
