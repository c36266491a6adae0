"""TLS to a server that is known by its IP address, while its certificate has only DNS names."""

import ssl
from collections.abc import Mapping
from typing import Any

from redis.asyncio.connection import SSLConnection

_WRONG_NAME = (62, 64)  # OpenSSL's X509_V_ERR_HOSTNAME_MISMATCH and _IP_ADDRESS_MISMATCH


class NamedConnection(SSLConnection):
    """It accepts a certificate for any of `names`. One that fits moves to the front of them."""

    def __init__(self, names: list[str], **options: Any) -> None:
        super().__init__(**options)
        self._names, self._name = names, names[0]

    def _connection_arguments(self) -> Mapping[str, Any]:
        return {**super()._connection_arguments(), "server_hostname": self._name}

    async def _connect(self) -> None:
        names = list(self._names)
        for self._name in names:
            try:
                await super()._connect()  # type: ignore[no-untyped-call]
            except ssl.SSLCertVerificationError as error:
                if error.verify_code not in _WRONG_NAME:
                    raise
            else:
                self._names.sort(key=lambda name: name != self._name)
                return
        raise OSError(f"its certificate is not valid for {' or '.join(names)}")
