"""gRPC: the calls, and their messages to and from the service's own types."""
