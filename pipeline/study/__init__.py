"""Internal: study files, parameters and their points."""
