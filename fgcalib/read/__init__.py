"""Reading users' files and arrays into recordings, results and other data."""
