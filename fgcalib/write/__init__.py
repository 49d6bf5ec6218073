"""Writing results, reports and exports, as files or as text."""
