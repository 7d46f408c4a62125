"""The result: its file, its display and its verification."""
