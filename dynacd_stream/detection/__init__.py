"""What the monitor adds to the paper: more scores, and the rules that turn them into alerts."""
