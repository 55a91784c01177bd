"""The archive as data, and its plans held against what really happened."""
