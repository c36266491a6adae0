"""From equations with expectations to their solution, and to the arrays of their engine."""
