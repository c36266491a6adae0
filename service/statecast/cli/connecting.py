"""The flags of every command that is a client of a server."""

import argparse
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from statecast.client import Client, Tls


def add_server_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the server")
    group.add_argument(
        "--server",
        metavar="HOST:PORT",
        default=os.environ.get("STATECAST_SERVER") or "127.0.0.1:50051",
        help="or several replicas, with commas (default: STATECAST_SERVER, or 127.0.0.1:50051)",
    )
    group.add_argument(
        "--token-file", metavar="FILE", help="holds a bearer token (default: STATECAST_TOKEN)"
    )
    group.add_argument("--tls", action="store_true", help="implied by the next two flags")
    group.add_argument("--tls-ca", metavar="FILE", help="who signed the server's certificate")
    group.add_argument("--tls-cert", metavar="FILE", help="this client's certificate")
    group.add_argument("--tls-key", metavar="FILE", help="its key")


def tls_settings(arguments: argparse.Namespace) -> "Tls | None":
    from statecast.client import Tls

    files = (arguments.tls_ca, arguments.tls_cert, arguments.tls_key)
    return Tls(*files) if arguments.tls or any(files) else None


def connect(arguments: argparse.Namespace) -> "Client":
    """A client that soon gives up, since a wrong address is the likeliest fault at first."""
    from statecast.client import Client

    token = os.environ.get("STATECAST_TOKEN", "")
    if arguments.token_file:
        token = Path(arguments.token_file).read_text(encoding="utf-8")
    tls = tls_settings(arguments) or False
    return Client(arguments.server, token=token.strip(), tls=tls, retry_for=1.0)


def say_if_no_streams(client: "Client", prefix: str) -> bool:
    """Keep a mistyped prefix from reading as "nothing is wrong". True if it matches no stream."""
    if not prefix or any(True for _ in client.list_streams(prefix)):
        return False
    hint = "; a prefix is plain text, in which * is no wildcard" * ("*" in prefix)
    print(f"statecast: no stream's id starts with {prefix!r}{hint}", file=sys.stderr)
    return True
