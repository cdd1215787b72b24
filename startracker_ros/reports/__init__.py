"""One-page plots."""
