"""One step of the monitor in memory: the window, the choice of fit, the feed checks. No I/O."""
