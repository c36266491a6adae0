"""The proto may grow, but nothing that it has published may go or change."""

import pytest

from tests.golden.proto_facts import baseline, current, facts


def test_the_proto_keeps_all_that_it_has_published():
    assert sorted(baseline() - facts(current())) == []


@pytest.mark.parametrize(
    "change",
    [
        lambda file: file.message_type[1].field.pop(0),
        lambda file: setattr(file.message_type[1].field[0], "number", 99),
        lambda file: setattr(file.message_type[1].field[0], "name", "other"),
        lambda file: setattr(file.message_type[1].field[0], "type", 1),
        lambda file: setattr(file.message_type[1].field[0], "label", 3),
        lambda file: setattr(file.enum_type[0].value[1], "number", 99),
        lambda file: setattr(file.service[0].method[0], "server_streaming", True),
    ],
)
def test_a_breaking_change_is_caught(change):
    change(file := current())
    assert len(baseline() - facts(file)) == 1
