import pytest

from rdz import InputError
from rdz.zone.excerpt import Excerpt
from tests.support import NO_BROKER, ZONE

BLOCKS = """\
name: field
transmitters:
  t0: {position: {x: 1, y: 2, power_dbm: 30}
  "t1":
    position: [1, 2
    radio:
      kind: pluto
      # On the roof.
      uri: ip:127.0.0.1:9
    power_dbm 30
"""


def test_no_typo_in_another_line_hides_the_zones_address(tmp_path):
    path, lines = tmp_path / "zone.yaml", ZONE.splitlines()[:15]
    typos = (":", ""), ("}", ""), ("{", "["), (": ", ': "'), (" ", "\t"), ("1", "l"), (": ", ": *"), ("  ", " ")
    for number, line in enumerate(lines):
        for typo in typos if not line.startswith(("name", "broker")) else ():
            path.write_text("\n".join([*lines[:number], line.replace(*typo, 1), *lines[number + 1 :]]))
            address = Excerpt(path).address()
            assert (address.name, str(address.broker)) == ("field", NO_BROKER)


def test_a_nested_value_is_read_between_broken_neighbours(tmp_path):
    (tmp_path / "zone.yaml").write_text(BLOCKS)
    excerpt = Excerpt(tmp_path / "zone.yaml")
    assert excerpt.value("transmitters", "t1", "radio") == {"kind": "pluto", "uri": "ip:127.0.0.1:9"}
    assert (excerpt.transmitter_ids(), excerpt.value("period_s")) == ([], None)


@pytest.mark.parametrize(
    "stray", [" state_dir: state", "  state_dir state", "- state_dir: state", "---", "}", "  // x"]
)
@pytest.mark.parametrize("lines", ["name: field\nbroker: {0}\n{1}\n", "version: 1\n name: field\n{1}\nbroker: {0}\n"])
def test_a_stray_line_under_the_zones_address_is_no_part_of_it(tmp_path, lines, stray):
    (tmp_path / "zone.yaml").write_text(lines.format(NO_BROKER, stray))
    address = Excerpt(tmp_path / "zone.yaml").address()
    assert (address.name, str(address.broker)) == ("field", NO_BROKER)


@pytest.mark.parametrize(
    "typo",
    [
        *(("    power_dbm", indent + "power_dbm") for indent in ("", "\t", "   ", "      ")),
        ("  t0:", "  t0"),
        ("  t2:", "  t2"),
    ],
)
def test_a_slip_in_a_line_nearby_neither_hides_a_radio_nor_gives_anothers(tmp_path, typo):
    entries = (f"  t{n}:\n    power_dbm: 20\n    radio: {{uri: radio{n}}}\n" for n in range(3))
    (tmp_path / "zone.yaml").write_text(f"transmitters:\n{''.join(entries)}".replace(*typo))
    assert Excerpt(tmp_path / "zone.yaml").value("transmitters", "t1", "radio") == {"uri": "radio1"}


@pytest.mark.parametrize(
    ("typo", "message"),
    [
        (("broker:", "brokr:"), "`brokr` a typo"),
        (("period_s: 1", "name: other"), "already given"),
        (("mqtt://", "http://"), "must look like"),
        (("name: field", "name: a/b"), "cannot be an id"),
    ],
)
def test_a_fault_in_a_needed_key_is_named(write_zone, typo, message):
    with pytest.raises(InputError, match=message):
        Excerpt(write_zone(typo)).address()
