"""The monitor in memory: the window, the fit, the alert rule and the feed checks. No I/O."""
