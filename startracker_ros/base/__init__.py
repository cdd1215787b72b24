"""What everything else stands on: small algebra, kernel decorators, caches, limits, errors and pixel types."""
