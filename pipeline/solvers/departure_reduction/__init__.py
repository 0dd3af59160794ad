"""Lines and trees, solved one queue at a time by reducing each departure process."""
