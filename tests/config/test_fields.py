import pytest

from facade.config import load_settings
from facade.errors import ConfigError


def colour_in(folder, written):
    path = folder / "backends.yaml"
    path.write_text(f"backends:\n  a:\n    wms: http://a.test\n    transparent_color: {written}\n")
    return load_settings(path).backends["a"].transparent_color


@pytest.mark.parametrize("written", ['"#FF0000"', "'#f00'", "0xff0000", "ff0000", "Red"])
def test_a_colour_in_any_usual_spelling(tmp_path, written):
    assert colour_in(tmp_path, written) == (255, 0, 0)


@pytest.mark.parametrize("written", ["#ffffff", '"#ffff"', "whte", "[1, 2]"])
def test_what_is_no_colour_is_refused_even_if_yaml_takes_it_for_a_comment(tmp_path, written):
    with pytest.raises(ConfigError, match=r"backends\.a\.transparent_color: .* in quotes"):
        colour_in(tmp_path, written)
