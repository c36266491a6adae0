"""The server.

A tick passes through the folders in this order: `edge` (gRPC and HTTP), `ticks` (batching and
stepping), `state` (records and their cache) and `stores`. `server.running` puts them together.
"""
