"""The servers that the service is measured against, and how each is started."""
