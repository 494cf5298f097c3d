"""The daemon: inboxes, HTTP, metrics and pages around one monitor for each network."""
