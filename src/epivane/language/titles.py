"""The readable titles and units that a model gives its names."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self

if TYPE_CHECKING:
    from epivane.language.model import Model


@dataclass(frozen=True)
class Titles:
    """`by_name` is the `titles` of a JSON document. Each method takes a name, or an element such as `deaths[75+]`."""

    by_name: Mapping[str, Mapping[str, str]] = field(default_factory=dict)

    @classmethod
    def of(cls, *models: "Model") -> Self:
        return cls({x.name: {"title": x.title, "unit": x.unit} for model in models for x in model.titles})

    @classmethod
    def read(cls, document: Mapping[str, Any]) -> Self:
        return cls(document.get("titles", {}))

    def words(self, element: str) -> str:
        """For a reader who doesn't know the model: 'Deaths, 75+'. Without a title, the element as it is."""
        name, _, labels = element.partition("[")
        if name not in self.by_name:
            return element
        return ", ".join(filter(None, [self.by_name[name]["title"], labels.removesuffix("]")]))

    def unit(self, element: str) -> str:
        return self.by_name.get(element.partition("[")[0], {}).get("unit", "")

    def with_unit(self, element: str) -> str:
        """'Length of stay (days)'."""
        return f"{self.words(element)} ({unit})" if (unit := self.unit(element)) else self.words(element)

    def with_name(self, element: str) -> str:
        """For a modeller, who also needs the name to ask about: 'stay: Length of stay (days)'."""
        name = element.partition("[")[0]
        return f"{element}: {self.with_unit(name)}" if name in self.by_name else element
