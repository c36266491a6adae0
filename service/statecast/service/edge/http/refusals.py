"""Errors that HTTP has a status of its own for."""

from http import HTTPStatus

from statecast.service.errors import ServiceError


class Refusal(ServiceError):
    """`code` is for those of Connect's codes that no reason has."""

    def __init__(
        self, status: HTTPStatus, message: str, reason: str = "INVALID_REQUEST", code: str = ""
    ) -> None:
        super().__init__(reason, message)
        self.status = status
        self.code = code


def check_size(size: int, limit: int, noun: str = "bytes in a request") -> None:
    if size > limit:
        message = f"the limit is {limit:,} {noun}, got {size:,} or more; send less at a time"
        raise Refusal(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, message, "LIMIT_EXCEEDED")
