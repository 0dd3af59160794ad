"""What the reducers share: quantities with errors, rankings and blockwise passes."""
