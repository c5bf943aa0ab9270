"""The ways through the points of a path: singly, in windows, or in batches."""
