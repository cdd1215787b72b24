"""Star identification: methods propose correspondences, and one verifier decides."""
