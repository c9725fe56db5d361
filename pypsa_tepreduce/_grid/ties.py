"""Ties between the rows of a project list: all or none, at most one, and only with another."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property


@dataclass(frozen=True)
class Ties:
    """A row counts as built with one circuit. A tied row without a label is a project by itself."""

    rows: tuple[tuple[tuple[int, ...], ...], ...] = ()  # by project: its rows, as their candidates
    needs: tuple[frozenset[int], ...] = ()  # by project: itself and all that it needs, however indirectly
    choices: tuple[frozenset[int], ...] = ()  # projects of which at most one is built

    @cached_property
    def project(self) -> dict[int, int]:
        """The project of each tied candidate."""
        return {
            candidate: number for number, rows in enumerate(self.rows) for row in rows for candidate in row
        }

    def started(self, built: Mapping[int, int]) -> list[int]:
        projects = (self.project.get(candidate) for candidate, count in built.items() if count > 0)
        return [project for project in dict.fromkeys(projects) if project is not None]

    def with_needs(self, projects: Iterable[int]) -> set[int]:
        return set[int]().union(*(self.needs[project] for project in projects))

    def missing(self, projects: Iterable[int], built: Mapping[int, int]) -> list[tuple[int, ...]]:
        """Their rows that have no circuit."""
        rows = (row for project in sorted(projects) for row in self.rows[project])
        return [row for row in rows if not any(built.get(candidate) for candidate in row)]

    def clash(self, projects: set[int]) -> bool:
        return any(len(projects & choice) > 1 for choice in self.choices)

    def hold(self, built: Mapping[int, int]) -> bool:
        projects = self.with_needs(self.started(built))
        return not self.missing(projects, built) and not self.clash(projects)
