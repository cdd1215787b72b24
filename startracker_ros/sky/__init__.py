"""The star catalogue, and where its stars appear at a given time."""
