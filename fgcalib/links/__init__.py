"""The kinds of link, each with its poses, its factors and its errors."""
