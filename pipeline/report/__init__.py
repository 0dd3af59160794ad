"""Internal: the HTML report and the CSV file."""
