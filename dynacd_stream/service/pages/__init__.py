"""The pages: served by the daemon, or written as one file by `dynacd report`."""
