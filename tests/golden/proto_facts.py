"""What clients rely on in the proto, a fact to a line. This adds today's to the baseline:

python -m tests.golden.proto_facts
"""

from pathlib import Path

from google.protobuf.descriptor_pb2 import FieldDescriptorProto as Field
from google.protobuf.descriptor_pb2 import FileDescriptorProto

from statecast.v1.stream_service_pb2 import DESCRIPTOR

BASELINE = Path(__file__).with_name("proto.txt")


def current():
    return FileDescriptorProto.FromString(DESCRIPTOR.serialized_pb)


def facts(file):
    found = {f"package {file.package}", *_of_types(file.message_type, file.enum_type, "")}
    for service in file.service:
        for call in service.method:
            given = "stream " * call.client_streaming + call.input_type
            returned = "stream " * call.server_streaming + call.output_type
            found.add(f"{service.name}.{call.name}({given}) returns ({returned})")
    return found


def _of_types(messages, enums, scope):
    for enum in enums:
        yield from (f"{scope}{enum.name}.{value.name} = {value.number}" for value in enum.value)
    for message in messages:
        name = f"{scope}{message.name}"
        yield from _of_types(message.nested_type, message.enum_type, f"{name}.")
        for field in message.field:
            shape = "repeated " * (field.label == Field.LABEL_REPEATED)
            shape += field.type_name or Field.Type.Name(field.type).removeprefix("TYPE_").lower()
            if field.HasField("oneof_index"):
                shape += f" in {message.oneof_decl[field.oneof_index].name}"
            yield f"{name}.{field.name} = {field.number}: {shape}"


def baseline():
    return set(BASELINE.read_text().splitlines())


if __name__ == "__main__":
    BASELINE.touch()
    BASELINE.write_text("".join(f"{fact}\n" for fact in sorted(baseline() | facts(current()))))
