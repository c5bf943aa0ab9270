"""Many raw-looking problems, solved as a user solves them and judged by independent code."""
