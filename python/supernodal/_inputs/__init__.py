"""What callers pass: matrices, elements and right-hand sides."""
