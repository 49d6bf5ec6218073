"""File formats: bytes to text, tables and documents. Other modules interpret the values."""
