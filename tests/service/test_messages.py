"""The typed messages say all that the library's types say."""

import subprocess
import sys
from dataclasses import fields

import pytest

import ctsolver
from ctsolver.economy import files, types
from ctsolver.options import Options
from ctsolver.solution.values import Point, Values
from ctsolver_client import InputError, results
from ctsolver_client.plain import decode, encode
from ctsolver_client.v1 import economy_pb2, solution_pb2


@pytest.mark.parametrize("part", types.Part.__subclasses__(), ids=lambda part: part.__name__)
def test_each_key_of_a_model_file_has_a_field(part):
    assert {*getattr(economy_pb2, part.__name__).DESCRIPTOR.fields_by_name, "name"} == {*part.model_fields, "name"}


@pytest.mark.parametrize("kind", [Point, Values, Options], ids=lambda kind: kind.__name__)
def test_points_values_and_options_have_the_same_fields(kind):
    names = {field.name for field in fields(kind)} - {"guess", "progress"}
    typed = set(getattr(solution_pb2, kind.__name__).DESCRIPTOR.fields_by_name)
    assert typed - {"others"} <= names if kind is Values else typed == names


def test_a_quantity_without_a_field_of_its_own_survives_the_wire():
    new = {"level": 0.0, "by_claim": {"b": 2.0, "a": 1.0}, "by_two": {"b": {"b": 3.0, "a": 0.0}}}
    data = {"t": 0.0, "price": {"a": 1.0}, **new, "error": {"price": {"a": 0.1}, **new}}
    message = solution_pb2.Values.FromString(encode(solution_pb2.Values, data).SerializeToString())
    values = results.values(message, ["b", "a"])
    assert values.to_dict() == data
    assert list(values.error.by_two["b"].items()) == [("b", 3.0), ("a", 0.0)]


@pytest.mark.parametrize("name", files.example_names())
def test_an_example_survives_the_wire(name):
    economy = ctsolver.Economy(**files.parse_text(files.read_text(files.example_path(name))))
    data = encode(economy_pb2.Economy, economy.to_dict()).SerializeToString()
    again = ctsolver.Economy(**decode(economy_pb2.Economy.FromString(data)))
    assert again == economy
    assert [*again.agents, *again.assets, *again.factors] == [*economy.agents, *economy.assets, *economy.factors]


def test_a_name_given_twice_is_refused():
    with pytest.raises(InputError, match="agents.a: this name is given twice"):
        decode(economy_pb2.Economy(agents=[{"name": "a"}, {"name": "a"}]))


@pytest.mark.parametrize(
    ("module", "absent"),
    [("ctsolver_client", {"ctsolver", "numba", "numpy"}), ("ctsolver_server.lifecycle", {"numba", "numpy"})],
)
def test_the_solver_is_not_imported(module, absent):
    code = f"import sys, {module}; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert module in loaded
    assert not absent.intersection(loaded)
