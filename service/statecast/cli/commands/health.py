"""Ask a server whether it is serving. The exit status is 0 if it is, and 1 if not."""

import argparse
import sys

from statecast.cli.connecting import add_server_arguments, tls_settings

EXAMPLE = "statecast health --server 127.0.0.1:50051"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_server_arguments(parser)
    parser.add_argument("--timeout", type=float, default=3.0, metavar="SECONDS")


def execute(arguments: argparse.Namespace) -> int:
    serving = [_check(address.strip(), arguments) for address in arguments.server.split(",")]
    return 0 if all(serving) else 1


def _check(address: str, arguments: argparse.Namespace) -> bool:
    import grpc
    from grpc_health.v1 import health_pb2, health_pb2_grpc

    from statecast.client import channels, errors

    with channels.open_blocking(address, tls_settings(arguments)) as channel:
        check = health_pb2_grpc.HealthStub(channel).Check  # type: ignore[attr-defined]
        try:
            status = check(health_pb2.HealthCheckRequest(), timeout=arguments.timeout).status
        except grpc.RpcError as failure:
            print(f"statecast: {errors.from_status(failure, address)}", file=sys.stderr)
            return False
    serving = bool(status == health_pb2.HealthCheckResponse.SERVING)
    print(f"{address} is {'serving' if serving else 'not serving'}")
    return serving
