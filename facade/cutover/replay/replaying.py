"""Sending a request to both roots, as often as it takes to tell a difference from chance."""

import re
from collections.abc import Callable, Hashable, Iterable
from functools import cache, partial
from typing import NamedTuple
from urllib.parse import unquote, unquote_plus

from facade.backends.http.secrets import HIDDEN, SECRET_NAME, redact
from facade.backends.kvp import join_query, key_of, split_query
from facade.cutover.access_logs import printable
from facade.cutover.replay import answers
from facade.cutover.replay.differences import Cause, Difference, Incomparable
from facade.cutover.replay.roots import Answer, Root
from facade.cutover.replay.sample import Kind
from facade.logs import without_secrets

Pair = tuple[Answer, Answer]
Compare = Callable[[Answer, Answer], list[Difference]]
_ROUNDS, _ROUNDS_IN_DOUBT = 3, 5
_SHOWN, _LONGEST_QUOTE = 3, 200
_LOGIN = re.compile(r"(?<=//)[^/\s@]+@")


class Outcome(NamedTuple):
    """What came of one request. `request` and `details` are fit to show.

    `details` says what differs, by cause. `remark` is the end of "requests that ...", and `places`
    are those of the differences between the answers `old` and `new`. `endpoint` is a new address
    to which capabilities lead.
    """

    request: str
    kind: Kind
    old: Answer
    new: Answer
    is_compared: bool
    remark: str
    details: dict[Cause, str]
    places: list[Hashable]
    endpoint: str


def replay(target: str, kind: Kind, old: Root, new: Root) -> Outcome:
    """The outcome of a logged request. Raises Unreachable."""
    rest = _as_sent(target)
    rest = rest.removeprefix(old.path) if re.match(re.escape(old.path) + "([/?]|$)", rest) else rest
    own = sorted({old.url, new.url, old.origin, new.origin}, key=len, reverse=True)
    own += [url.partition(":")[2] for url in own]  # A page may leave out the scheme.
    addresses = re.compile("|".join(map(re.escape, own)))
    compare = cache(partial(answers.differences, kind.request, addresses=addresses))
    is_capabilities = kind.request.operation == "GetCapabilities"
    ask_old, ask_new = (partial(root.ask, rest, is_slow=is_capabilities) for root in (old, new))
    pair, found = (ask_old(), ask_new()), list[Difference]()
    try:
        if compare(*pair):
            pair, found = _lasting(pair, ask_old, ask_new, compare)
            remark = "" if found else "get answers that vary by themselves, and differ only in that"
        else:
            remark = "are blank on both roots, which proves little" * answers.is_blank(pair[0])
        is_compared = True
    except Incomparable as reason:
        is_compared, remark = False, str(reason)
    shown = partial(_shown, secrets=[*old.secrets, *new.secrets, *_secrets_in(target)])
    endpoint = answers.new_endpoint(*pair, target) if is_capabilities and is_compared else ""
    details = {
        cause: _in_words([each for each in found if each.cause is cause], shown)
        for cause in Cause
        if any(each.cause is cause for each in found)
    }
    places = [each.place for each in found if each.cause is Cause.CONTENT and each.place]
    return Outcome(
        shown(target), kind, *pair, is_compared, remark, details, places, shown(endpoint)
    )


def _as_sent(target: str) -> str:
    """The target without keys that the log hides, and with errors as text and not as pictures."""
    path, items = split_query(target.replace("#", "%23"))
    kept = [
        item
        for item in items
        if not unquote(item).endswith(f"={HIDDEN}")
        and not (key_of(item) == "exceptions" and re.search("(?i)inimage|blank", item))
    ]
    return target if kept == items else join_query(path, kept)


def _lasting(
    first: Pair, ask_old: Callable[[], Answer], ask_new: Callable[[], Answer], compare: Compare
) -> tuple[Pair, list[Difference]]:
    """Those differences that come again, and that the old root does not have from itself."""
    rounds, varying = [(first, compare(*first))], list[Difference]()
    for number in range(1, _ROUNDS_IN_DOUBT):
        # In turns, or one server behind both roots could vary in step with the asking.
        new, old = (ask_new(), ask_old()) if number % 2 else (ask_old(), ask_new())[::-1]
        if old.status != first[0].status and old.status not in range(200, 429):
            old = first[0]  # One outage of the old root must not hide a difference.
        varying += _if_comparable(compare, first[0], old)
        rounds.append(((old, new), _if_comparable(compare, old, new)))
        is_plain = not varying and all(found for _, found in rounds)
        if is_plain and (len(rounds) == _ROUNDS or new.is_late):
            break
    wrong = [(pair, found) for pair, found in rounds if found]
    if not varying:
        # Beside a steady old root, a new one that is wrong more than once is wrong.
        return wrong[-1] if len(wrong) > 1 else (first, [])
    lasting = set.intersection(*(_keys(found) for _, found in rounds)) - _keys(varying)
    return first, [each for each in rounds[0][1] if (each.cause, each.place) in lasting]


def _keys(differences: Iterable[Difference]) -> set[tuple[Cause, Hashable]]:
    return {(each.cause, each.place) for each in differences}


def _if_comparable(compare: Compare, old: Answer, new: Answer) -> list[Difference]:
    try:
        return compare(old, new)
    except Incomparable:
        return []


def _secrets_in(target: str) -> list[str]:
    """The keys in a logged address, which a reply may quote. A short one may be any word."""
    items = (item for item in re.split("[?&;]", target) if SECRET_NAME.search(key_of(item)))
    values = [item.partition("=")[2] for item in items if "=" in item]
    return [each for value in values for each in (value, unquote_plus(value)) if len(each) > 5]


def _shown(text: str, secrets: list[str]) -> str:
    return printable(without_secrets(redact(_LOGIN.sub("", text), secrets)))


def _in_words(differences: list[Difference], shown: Callable[[str], str]) -> str:
    def short(quote: str) -> str:
        text = shown(" ".join(quote[:10_000].split()))
        return text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + "..."

    distinct = list(dict.fromkeys((each.form, each.quotes) for each in differences))
    texts = [form.format(*map(short, quotes)).rstrip(".") for form, quotes in distinct[:_SHOWN]]
    return "; ".join(texts + ["and more"] * (len(distinct) > _SHOWN))
