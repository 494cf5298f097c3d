"""Known anomalies, planted in a network to see what the monitor finds."""
