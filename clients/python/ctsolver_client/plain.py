"""Messages as plain data, and back. The server and the client share this one mapping.

It follows the descriptors, so a new field needs no code. Beyond tables, lists and scalars there are five rules:
a message with the oneof `form` is its one value; a message with the one field `items` is those items;
the map `others` holds the keys that have no field of their own;
an economy's lists of named parts are tables by name; and the enum value TIME_DISCRETE is "discrete".
"""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from google.protobuf.message import Message
from google.protobuf.message_factory import GetMessageClass

from ctsolver_client.errors import InputError

M = TypeVar("M", bound=Message)
Table = Callable[[Any, dict[str, Any]], Any]
"""Makes the value of a message, from its descriptor and the fields that are set."""


def decode(message: Any, table: Table = lambda descriptor, fields: fields) -> Any:
    """A message as plain data. By default it is a dictionary of the fields that are set."""
    descriptor = message.DESCRIPTOR
    if _is_wrapper(descriptor):
        return _decode_field(descriptor.fields[0], message.items, table)
    fields = {field.name: _decode_field(field, value, table) for field, value in message.ListFields()}
    if "form" in descriptor.oneofs_by_name:
        return next(iter(fields.values()), None)
    others = fields.pop("others", {})
    return table(descriptor, fields | others)


def encode(kind: type[M], data: Any) -> M:
    """Plain data or a dataclass as a message. A value of None leaves its field unset."""
    return kind(**_arguments(kind.DESCRIPTOR, data))


def is_repeated(field: Any) -> bool:
    # Protobuf 5 has only the label, and protobuf 7 only the property.
    return field.is_repeated if hasattr(field, "is_repeated") else field.label == field.LABEL_REPEATED


def is_map(field: Any) -> bool:
    return field.message_type is not None and field.message_type.GetOptions().map_entry


def _is_wrapper(descriptor: Any) -> bool:
    return list(descriptor.fields_by_name) == ["items"]


def _is_named_list(field: Any) -> bool:
    parts = field.message_type if field.containing_type.name == "Economy" and is_repeated(field) else None
    return parts is not None and "name" in parts.fields_by_name


def _words(enum: Any) -> dict[str, int]:
    prefix = enum.values[0].name.removesuffix("UNSPECIFIED")
    return {value.name.removeprefix(prefix).lower().replace("_", "-"): value.number for value in enum.values[1:]}


def _decode_field(field: Any, value: Any, table: Table) -> Any:
    if is_map(field):
        entry = field.message_type.fields_by_name["value"]
        return {key: _decode_one(entry, value[key], table) for key in sorted(value)}
    if _is_named_list(field):
        return _by_name(field.name, [decode(part) for part in value])
    if is_repeated(field):
        return [_decode_one(field, each, table) for each in value]
    return _decode_one(field, value, table)


def _decode_one(field: Any, value: Any, table: Table) -> Any:
    if field.enum_type:
        return next((word for word, number in _words(field.enum_type).items() if number == value), value)
    return decode(value, table) if field.message_type else value


def _by_name(key: str, parts: list[dict[str, Any]]) -> dict[str, Any]:
    named: dict[str, Any] = {}
    for part in parts:
        if (name := part.pop("name", "")) in named:
            raise InputError("this name is given twice", f"{key}.{name}", "Rename one.")
        named[name] = part
    return named


def _arguments(descriptor: Any, data: Any) -> dict[str, Any]:
    if _is_wrapper(descriptor):
        data = {"items": data}
    elif "form" in descriptor.oneofs_by_name:
        data = {_form(descriptor, data): data}
    elif not isinstance(data, Mapping):
        data = {name: getattr(data, name) for name in descriptor.fields_by_name}
    if "others" in descriptor.fields_by_name:
        others = {name: value for name, value in data.items() if name not in descriptor.fields_by_name}
        data = {name: value for name, value in data.items() if name not in others} | {"others": others}
    arguments = {}
    for name, value in data.items():
        if name not in descriptor.fields_by_name:
            raise InputError("unknown key", name, f"Choose from: {', '.join(descriptor.fields_by_name)}.")
        if value is not None:
            arguments[name] = _encode_field(descriptor.fields_by_name[name], value)
    return arguments


def _form(descriptor: Any, value: Any) -> str:
    if isinstance(value, str):
        preferred = ("formula", "text")
    elif isinstance(value, Mapping):
        preferred = ("table", "value")
    else:
        preferred = ("each" if isinstance(value, list | tuple) else "count" if isinstance(value, int) else "", "value")
    return next(name for name in preferred if name in descriptor.fields_by_name)


def _encode_field(field: Any, value: Any) -> Any:
    if is_map(field):
        entry = field.message_type.fields_by_name["value"]
        return {key: _encode_one(entry, each) for key, each in value.items()}
    if _is_named_list(field):
        value = [{"name": name, **part} for name, part in value.items()]
    return [_encode_one(field, each) for each in value] if is_repeated(field) else _encode_one(field, value)


def _encode_one(field: Any, value: Any) -> Any:
    if field.enum_type:
        words = _words(field.enum_type)
        if value not in words:
            raise InputError(f"{value!r} does not fit here", field.name, f"Choose from: {', '.join(words)}.")
        return words[value]
    if field.message_type and not isinstance(value, Message):
        return GetMessageClass(field.message_type)(**_arguments(field.message_type, value))
    return value
