"""The server's certificate, for all of its ports."""

import ssl

import grpc

from statecast.service.settings import Settings


def http_context(settings: Settings) -> ssl.SSLContext | None:
    """None if TLS is off. Raises `ValueError` or `OSError`, naming the file that is wrong."""
    certificate, key, authority = settings.tls_cert, settings.tls_key, settings.tls_client_ca
    if certificate is None or key is None:
        return None
    for path in filter(None, (certificate, key, authority)):
        path.open().close()  # ssl's own error would not say which file
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        context.load_cert_chain(certificate, key, password="")
    except ssl.SSLError:
        problem = "are not a PEM certificate and its unencrypted key"
        raise ValueError(f"{certificate} and {key} {problem}") from None
    if authority:
        try:
            context.load_verify_locations(authority)
        except ssl.SSLError:
            raise ValueError(f"{authority} holds no PEM certificate") from None
        context.verify_mode = ssl.CERT_REQUIRED
    return context


def grpc_credentials(settings: Settings) -> grpc.ServerCredentials | None:
    """None if TLS is off. gRPC does not say what is wrong with a file; `http_context` does."""
    certificate, key, authority = settings.tls_cert, settings.tls_key, settings.tls_client_ca
    if certificate is None or key is None:
        return None
    return grpc.ssl_server_credentials(
        [(key.read_bytes(), certificate.read_bytes())],
        root_certificates=authority.read_bytes() if authority else None,
        require_client_auth=authority is not None,
    )
