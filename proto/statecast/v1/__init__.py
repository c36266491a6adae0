"""The gRPC interface, generated from stream_service.proto by `python proto/generate.py`."""
