"""Camera models: from pixels to directions, and back."""
