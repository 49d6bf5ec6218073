"""Bytes to text, tables and documents, before they have a meaning."""
