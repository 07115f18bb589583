import copy
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ctsolver
from ctsolver import InputError
from ctsolver.economy import slips
from ctsolver.economy.files import MAX_BYTES, example_names, example_path, parse_text, save

TEXT = example_path("unspanned_income").read_text().replace("Unspanned", "Économie:").replace("first]", '"Zoë"]')


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("form", ["toml", "json"])
def test_encodings_and_line_ends_read_alike(tmp_path, encoding, newline, form):
    text = TEXT if form == "toml" else json.dumps(parse_text(TEXT), indent=1, ensure_ascii=False)
    path = tmp_path / f"model.{form}"
    path.write_bytes(text.replace("\n", newline).encode(encoding))
    economy = ctsolver.load(path)
    assert economy == ctsolver.loads(TEXT)
    assert list(economy.agents) == ["Zoë", "second"]


@pytest.mark.parametrize(
    "name", ["Москва".encode("cp1251"), "经济".encode("gbk"), "経済".encode("cp932"), "é ".encode() + b"\xeb"]
)
def test_other_code_pages_are_refused_unless_only_comments_use_them(tmp_path, name):
    path, plain = tmp_path / "model.toml", example_path("basak_cuoco").read_bytes()
    path.write_bytes(b"# " + name + b"\n" + plain)
    assert ctsolver.load(path) == ctsolver.example("basak_cuoco")
    path.write_bytes(plain.replace(b"Basak", name))
    with pytest.raises(InputError, match="line 1 is in an unknown encoding. Save the file as UTF-8"):
        ctsolver.load(path)


def test_text_pasted_from_a_page_reads_like_typed_text():
    pasted = TEXT.replace(" = ", "\xa0=\xa0").replace("ë", "e\N{COMBINING DIAERESIS}")
    assert ctsolver.loads(pasted) == ctsolver.loads(TEXT)


@pytest.mark.parametrize("suffix", [".toml", ".json"])
@pytest.mark.parametrize("name", example_names())
def test_a_saved_model_reads_back(tmp_path, name, suffix):
    economy = ctsolver.example(name)
    save(economy, tmp_path / f"copy{suffix}")
    again = ctsolver.load(tmp_path / f"copy{suffix}")
    assert again == economy
    assert list(again.agents) == list(economy.agents)


def test_parameters_replace_those_of_the_file_before_it_is_checked():
    broken = TEXT.replace("nu = 0.2", "nu = 0").replace('"nu * sqrt', '"1 / nu * sqrt')
    with pytest.raises(InputError, match="not finite"):
        ctsolver.loads(broken)
    assert ctsolver.loads(broken, {"nu": 5}).parameters == {"nu": 5, "payout": 0.15}


def test_python_objects_are_the_model_file():
    assert ctsolver.Economy(**parse_text(TEXT)) == ctsolver.loads(TEXT)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"# only a comment", "empty"),
        (b'{"horizon": 1, "horizon": 2}', "given twice"),
        (b'{"horizon": 1,\n}', "line 2: syntax error"),
        (b'{"horizon": NaN}', "horizon: nan is not finite"),
        ("name = “x”".encode(), "straight quotes"),
        (b"horizon = 1,5", "decimal point"),
        (b"riskless_asset = False", "lower case"),
        (b"horizon = " + b"[" * 5000, "nests too deeply"),
        (b"\x89PNG\r\n\x1a\n\x81\x8d", "not a text file"),
        (b" " * (MAX_BYTES + 1), "larger than 16 MiB"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_files_that_are_no_model(tmp_path, content, message):
    (tmp_path / "model").write_bytes(content)
    with pytest.raises(InputError, match=message):
        ctsolver.load(tmp_path / "model")


def places(data, path=()):
    for key, value in data.items() if isinstance(data, dict) else enumerate(data):
        yield (*path, key)
        if isinstance(value, dict | list):
            yield from places(value, (*path, key))


ODD = [
    None,
    True,
    0,
    -1,
    0.5,
    1e308,
    -1e308,
    1e-320,
    "",
    "x",
    "t",
    "1/0",
    "infinite",
    [],
    [1],
    [[1]],
    ["a"],
    {},
    {"a": 1},
]


@pytest.mark.filterwarnings("error")
@settings(max_examples=600)
@given(st.sampled_from(example_names()), st.data())
def test_any_change_to_an_example_is_valid_or_explained(name, data):
    model = parse_text(example_path(name).read_text())
    *parents, key = data.draw(st.sampled_from(list(places(model))))
    table = model
    for parent in parents:
        table = table[parent]
    if data.draw(st.integers(0, 5)):
        table[key] = copy.deepcopy(data.draw(st.sampled_from(ODD)))
    else:
        del table[key]
    try:
        assert ctsolver.loads(json.dumps(model)).agents
    except InputError as error:
        assert error.key
        assert error.fix


@pytest.mark.parametrize("word", ["infinite", "Infinity", "inf"])
@pytest.mark.parametrize("slip", ['"rho"', "3%"])
def test_a_perpetuity_is_no_further_slip(word, slip):
    text = f"""
    horizon = "{word}"
    assets.stock = {{ dividend = 1, supply = 1 }}
    claims.console = {{ maturity = "{word}", flow = 1 }}
    [agents.investor]
    risk_aversion = 2
    impatience = {slip}
    holdings = {{ stock = 1 }}
    """
    with pytest.raises(InputError) as caught:
        ctsolver.loads(text)
    assert len(caught.value.slips) == 1, caught.value


@pytest.mark.parametrize("name", example_names())
def test_a_sound_model_has_no_slip_in_its_formulas(name):
    assert not list(slips.in_formulas(parse_text(example_path(name).read_text("utf-8"))))


def test_a_slip_in_a_row_is_reported_once():
    model = parse_text(example_path("wu_buy_and_hold").read_text("utf-8"))
    model["chain"]["transition"][0][1] = "unknown"
    with pytest.raises(InputError) as caught:
        ctsolver.loads(json.dumps(model))
    assert [slip.key for slip in caught.value.slips] == ["chain.transition, row up"]
