"""The messages of Prometheus's remote write 1.0, as far as they are read.

See https://prometheus.io/docs/specs/prw/remote_write_spec. A series and a label are declared as
bytes, which on the wire is the same. So a bad series spoils no other, and labels that have been
seen before need not be parsed again.
"""

from typing import Any

from google.protobuf.descriptor_pb2 import FieldDescriptorProto as Field
from google.protobuf.descriptor_pb2 import FileDescriptorProto
from google.protobuf.descriptor_pool import DescriptorPool
from google.protobuf.message_factory import GetMessageClass

_ONE, _MANY = Field.LABEL_OPTIONAL, Field.LABEL_REPEATED
_FIELDS = {
    "WriteRequest": [("timeseries", 1, _MANY, Field.TYPE_BYTES)],
    "TimeSeries": [
        ("labels", 1, _MANY, Field.TYPE_BYTES),
        ("samples", 2, _MANY, Field.TYPE_MESSAGE),
        ("histograms", 4, _MANY, Field.TYPE_BYTES),
    ],
    "Label": [("name", 1, _ONE, Field.TYPE_STRING), ("value", 2, _ONE, Field.TYPE_STRING)],
    # The value is a double. Its bits are read, since they alone tell a stale marker from a NaN.
    "Sample": [("bits", 1, _ONE, Field.TYPE_FIXED64), ("timestamp", 2, _ONE, Field.TYPE_INT64)],
}


def _classes() -> list[Any]:
    file, pool = FileDescriptorProto(name="write.proto", syntax="proto3"), DescriptorPool()
    for message, fields in _FIELDS.items():
        declared = file.message_type.add(name=message)
        for name, number, label, kind in fields:
            field = declared.field.add(name=name, number=number, label=label, type=kind)
            if kind == Field.TYPE_MESSAGE:
                field.type_name = ".Sample"
    pool.Add(file)
    return [GetMessageClass(pool.FindMessageTypeByName(message)) for message in _FIELDS]


WriteRequest, TimeSeries, Label, _ = _classes()
