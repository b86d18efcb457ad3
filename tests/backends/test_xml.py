import pytest

from facade.backends.xml import XLINK_HREF, exception_text, parse_xml
from facade.errors import BackendError


@pytest.mark.parametrize(
    "body",
    [
        "<a>Zürich</a>".encode("utf-8-sig"),
        '<?xml version="1.0" encoding="UTF-8"?><a>Zürich</a>'.encode("utf-16"),
        "<a>Zürich</a>".encode("utf-16-be"),
        '\n <?xml version="1.0" encoding="UTF-16"?><a>Zürich</a>'.encode(),
        '<?xml version="1.0" encoding="UTF-8"?><a>Zürich</a>'.encode("latin-1"),
        '<?xml version="1.0" encoding="ISO-8859-15"?><a>Zürich</a>'.encode("latin-1"),
        '<?xml version="1.0" encoding="nonsense"?><a>Zür<!-- x -->ich</a>'.encode("latin-1"),
    ],
)
def test_any_encoding_is_read(body):
    assert parse_xml(body).text == "Zürich"


def test_stray_ampersands_and_control_characters_are_mended():
    root = parse_xml(b'<a href="?a=1&b=2">x\x0cy &amp;<![CDATA[ &]]></a>')
    assert (root.get("href"), root.text) == ("?a=1&b=2", "x y & &")


@pytest.mark.parametrize("declared", ["", ' xmlns:xlink="http://www.w3.org/1999/xlink"'])
def test_xlink_need_not_be_declared(declared):
    body = f'<!DOCTYPE a [<!ELEMENT b ANY>]><a v="1"{declared}><b xlink:href="?c&d"/></a>'
    assert parse_xml(body.encode())[0].get(XLINK_HREF) == "?c&d"


def test_entities_are_not_resolved(tmp_path):
    (file := tmp_path / "note").write_text("private")
    body = f'<!DOCTYPE a [<!ENTITY e SYSTEM "{file.as_uri()}">]><a>1&e;2</a>'
    assert parse_xml(body.encode()).text == "12"


@pytest.mark.parametrize("body", [b"", b"Bad gateway", b"<a><b/><b", b"\x89PNG\r\n\0\0"])
def test_what_is_not_a_whole_document_is_an_error(body):
    with pytest.raises(BackendError):
        parse_xml(body)


@pytest.mark.parametrize(
    ("body", "text"),
    [
        (
            b'<?xml version="1.0"?><!DOCTYPE ServiceExceptionReport SYSTEM "x.dtd">'
            b'<ServiceExceptionReport><ServiceException code="Busy"> Try\n later'
            b"</ServiceException></ServiceExceptionReport>",
            "Busy: Try later",
        ),
        (
            b'<o:ExceptionReport xmlns:o="o"><o:Exception exceptionCode="TileOutOfRange"/>'
            b"</o:ExceptionReport>",
            "TileOutOfRange",
        ),
        (b"<TileMapServerError><Message>No map</Message></TileMapServerError>", "No map"),
        (b"<!DOCTYPE html><html><style>p {}</style><p>Log&nbsp;in<br>first", "Log in first"),
        (b"<svg><title>A map</title></svg>", None),
        (b"\x89PNG<html>", None),
    ],
)
def test_exception_text(body, text):
    assert exception_text(body) == text
