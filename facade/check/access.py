"""Who gets what under `access`, and what is wrong with it."""

from dataclasses import dataclass, field
from typing import NamedTuple

from facade.access.credentials import Credentials
from facade.access.rules import Grant
from facade.catalog.catalog import Catalog
from facade.catalog.collection import Collection
from facade.config.access import ANYONE
from facade.errors import FacadeError


class Holding(NamedTuple):
    """The ids of the collections that one caller gets, by the words for how much of each."""

    caller: str
    roles: tuple[str, ...]
    collections: dict[str, list[str]]


@dataclass
class AccessReport:
    """A holding for anyone, for each key and for each role that a token may have."""

    holdings: list[Holding] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)


def check_access(credentials: Credentials, catalog: Catalog) -> AccessReport:
    """The report on a catalog's rules. It asks the provider, if there is one."""
    access, rules, report = catalog.settings.access, credentials.rules, AccessReport()
    assert access
    callers: dict[str, tuple[str, ...]] = {ANYONE: ()}
    callers |= {f"key {name}": key.roles for name, key in access.keys.items()}
    callers |= {f"token {role}": (role,) for role in sorted(rules.roles) if access.oidc}
    for caller, roles in callers.items():
        grant = rules.grant_of(roles)
        report.holdings.append(Holding(caller, roles, _collections(grant, catalog)))
    held = {role for key in access.keys.values() for role in key.roles}
    unused, unheld = held - rules.roles - {ANYONE}, () if access.oidc else rules.roles - held
    report.notes += [f"no rule names the role {role!r}" for role in sorted(unused)]
    report.notes += [f"no key has the role {role!r}" for role in sorted(unheld)]
    report.faults += catalog.access_faults
    if not access.rules:
        report.faults.append("access.rules: there is none, so everything is closed")
    if credentials.tokens:
        try:
            report.notes.append(f"the provider has {credentials.tokens.describe_provider()}")
        except FacadeError as error:
            report.faults.append(f"access.oidc: {str(error).removeprefix('access.oidc: ')}")
    return report


def _collections(grant: Grant, catalog: Catalog) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    seen = grant.view(catalog).collections
    for id_ in catalog.collections:
        if id_ in seen:
            found.setdefault(_how_much(seen[id_]), []).append(id_)
        elif grant.share_of(id_):
            found.setdefault("closed for what they draw", []).append(id_)
    return found


def _how_much(collection: Collection) -> str:
    parts = collection.parts
    infos = [part.share.info_areas for part in parts]
    limits = {
        "in an area": any(p.share.areas or any(leaf.areas for leaf in p.leaves) for p in parts),
        "without info": None in infos,
        "with info in an area": any(infos),
    }
    return ", ".join(words for words, applies in limits.items() if applies) or "whole"
