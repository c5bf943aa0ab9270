"""Files as people save them, read as tables and arrays."""
