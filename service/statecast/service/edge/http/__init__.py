"""The port of `--http-listen`: unary calls by the Connect protocol, and remote write."""
