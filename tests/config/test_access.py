"""Mistakes in `access`, of which none may leave anything open."""

import pytest

from facade import ConfigError
from facade.config import load_settings

KEY = "0123456789abcdef"
RULE = "access:\n  rules:\n    - roles: anyone\n      collections: '*'\n      "


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("access:", "access: needs a value"),
        (RULE + "area:", "access.rules.area: needs a value"),
        (RULE + "except: #cadastre", "access.rules.except: needs a value"),
        (RULE + "info:", "access.rules.info: needs a value"),
        (RULE + "except: cadastre, aerial", r"for several, write \[cadastre, aerial\]"),
        (
            RULE + "exclude: cadastre",
            "access.rules.0.exclude: unknown key; the nearest is 'except'",
        ),
        (RULE + "excepted: cadastre", "unknown key; the nearest is 'except'"),
        (RULE + "area: none.shp", "none.shp does not exist"),
        ("access: {rules: [{roles: anyone, collections: '*', except: a, b}]}", "rules.b: needs a"),
        ("access: {rules: {roles: [], collections: a}}", "roles: needs at least one name"),
        ("access: {rules: {roles: anyone}}", "collections: is required"),
        (f"access: {{keys: {{a: {{key: {KEY[1:]}, roles: r}}}}}}", "at least 16 ASCII characters"),
        ("access: {keys: {a: {roles: r}}}", "needs either key or key_sha256"),
        (f"access: {{keys: {{a: {{key_sha256: {KEY}, roles: r}}}}}}", "64 hexadecimal digits"),
        (f"access: {{keys: {{a: &k {{key: {KEY}, roles: r}}, b: *k}}}}", "a and b are the same"),
        (f"access: {{keys: {{a: {KEY}}}}}", "access.keys.a: expected keys and values"),
        ("access: {oidc: {issuer: 'https://example.org'}}", "audience: is required"),
        ("    forward_params: API_KEY\naccess: {}", "with `access`, api_key is ours"),
    ],
)
def test_a_mistake_is_named_and_no_key_is_shown(tmp_path, text, said):
    (path := tmp_path / "a.yaml").write_text(
        f"backends:\n  a:\n    wms: http://example.org\n{text}"
    )
    with pytest.raises(ConfigError, match=said) as refusal:
        load_settings(path)
    assert KEY[1:] not in str(refusal.value).removeprefix(str(path))
