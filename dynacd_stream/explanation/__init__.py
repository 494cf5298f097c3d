"""From scores to words, and to the data behind pictures."""
