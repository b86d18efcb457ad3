"""The rules of `access`, and what those of one caller's roles grant together."""

from collections.abc import Collection as Roles
from collections.abc import Iterable
from functools import cache, lru_cache
from typing import NamedTuple

from facade.access.views import narrowed
from facade.cache.lru import Lru
from facade.catalog.catalog import Catalog
from facade.catalog.clips import load_area
from facade.catalog.share import Share
from facade.config.access import ANYONE, AccessSettings, RuleSettings
from facade.geo.clip import Clip

_MOST_GRANTS = 4096
# The collections in all views that are kept. Each view also keeps its capabilities documents.
_MOST_COLLECTIONS, _OVERHEAD = 60_000, 20


class _Rule(NamedTuple):
    settings: RuleSettings
    area: Clip | None


class Grant:
    """The union of some rules. `anyones` is what every caller has, if this may be more."""

    def __init__(self, rules: Iterable[_Rule] = (), anyones: "Grant | None" = None) -> None:
        self._rules = tuple(rules)
        self._anyones = anyones or self
        self._unions: dict[frozenset[Clip], Clip] = {}

    @property
    def is_empty(self) -> bool:
        return not self._rules

    def view(self, whole: Catalog) -> Catalog:
        """The catalog for callers with this grant, made once for each."""
        known = whole.derived(_views)
        if (view := known.get(self)) is None:
            own, anyones = cache(self.share_of), cache(self._anyones.share_of)
            view = narrowed(whole, own, anyones, is_unlimited=self._is_unlimited)
            known.put(self, view, min(len(view.collections) + _OVERHEAD, _MOST_COLLECTIONS // 4))
        return view

    @property
    def _is_unlimited(self) -> bool:
        """Whether it has all of any collection, also of one that is not known yet."""
        return any(
            "*" in rule.collections and rule.info and not (rule.excepted or area)
            for rule, area in self._rules
        )

    def share_of(self, collection_id: str) -> Share | None:
        """What it has of a collection, whatever that draws; None if it is closed."""
        if not (rules := [rule for rule in self._rules if rule.settings.grants(collection_id)]):
            return None
        areas = self._union(rules)
        if not (with_info := [rule for rule in rules if rule.settings.info]):
            return Share(areas, None)
        # One rule's `info` does not reach into another rule's area.
        info_areas = self._union(with_info)
        return Share(areas, () if info_areas == areas else info_areas)

    def _union(self, rules: list[_Rule]) -> tuple[Clip, ...]:
        """The one area that these rules have together, or none if any of them is without."""
        if not all(rule.area for rule in rules):
            return ()
        areas = frozenset(rule.area for rule in rules if rule.area)
        if areas not in self._unions:
            self._unions[areas] = Clip.union(areas)
        return (self._unions[areas],)


def _views(whole: Catalog) -> Lru[Grant, Catalog]:
    return Lru(_MOST_COLLECTIONS)


class Rules:
    """All rules, with their areas read. Raises ConfigError.

    `roles` are those that any rule names, apart from `anyone`.
    """

    def __init__(self, settings: AccessSettings) -> None:
        self._rules = [
            _Rule(rule, load_area(rule.area, f"access.rules.{number}.area") if rule.area else None)
            for number, rule in enumerate(settings.rules)
        ]
        self.roles = frozenset(role for rule in settings.rules for role in rule.roles) - {ANYONE}
        self._anyones = Grant(rule for rule in self._rules if ANYONE in rule.settings.roles)
        self._grant = lru_cache(_MOST_GRANTS)(self._new_grant)

    def grant_of(self, roles: Roles[str]) -> Grant:
        """The grant for these roles: one object for all callers whose named roles are the same."""
        return self._grant(self.roles.intersection(roles))

    def _new_grant(self, roles: frozenset[str]) -> Grant:
        if not roles:
            return self._anyones
        own = (r for r in self._rules if not roles.union([ANYONE]).isdisjoint(r.settings.roles))
        return Grant(own, self._anyones)
