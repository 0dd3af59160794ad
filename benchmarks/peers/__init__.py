"""The same work done by other tools and by qstudy, side by side."""
