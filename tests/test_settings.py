"""Settings refuse by name, and TOML files open however an editor saved them."""

import pytest
from pydantic import Field, ValidationError

from mendgym.errors import InputError
from mendgym.settings import Settings, read_toml


class Costs(Settings):
    repair: float = Field(1, ge=0)


class Plant(Settings):
    components: int = Field(ge=1)
    life: float | tuple[float, float] = 30
    costs: Costs = Costs()


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({}, "components: is required"),
        ({"components": 0}, "components: .*greater than or equal to 1, got 0"),
        ({"components": 1.5}, "components: .*got 1.5"),
        ({"componets": 1}, "unknown key 'componets'. Did you mean 'components'"),
        ({"components": 1, "zzz": 1}, "Choose from: components, life, costs"),
        ({"components": 1, "life": float("nan")}, "^life: .*finite.*got nan"),
        ({"components": 1, "costs": {"repair": -1}}, "^costs.*repair: .*got -1"),
        ({"components": 1, "costs": {"repiar": 1}}, "^costs: .*Did you mean 'repair'"),
    ],
)
def test_refusal_names_the_key_in_one_line(values, message):
    with pytest.raises(InputError, match=message) as caught:
        Plant(**values)
    assert "\n" not in str(caught.value)


def test_changes_make_a_validated_copy():
    plant = Plant(components=2, costs={"repair": 3})
    assert plant.replace(life=(5, 9)) == Plant(components=2, life=(5, 9), costs=Costs(repair=3))
    assert plant.life == 30
    with pytest.raises(InputError, match="components"):
        plant.replace(components=0)
    with pytest.raises(ValidationError, match="frozen"):
        plant.components = 0


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_toml_in_any_unicode(tmp_path, encoding):
    (tmp_path / "s.toml").write_bytes('name = "Pümpe"\r\n[a]\r\nb = 2\r\n'.encode(encoding))
    assert read_toml(tmp_path / "s.toml") == {"name": "Pümpe", "a": {"b": 2}}


@pytest.mark.parametrize(
    ("content", "message"),
    [(None, "cannot be read"), (b"a = 1\nb = = 2", "TOML.*line 2"), (b'a = "\xfc"', "UTF-8")],
)
def test_bad_toml_names_the_file(tmp_path, content, message):
    if content:
        (tmp_path / "s.toml").write_bytes(content)
    with pytest.raises(InputError, match=rf"s\.toml: .*{message}"):
        read_toml(tmp_path / "s.toml")
