"""What the draft's models share: each row is one part of a policy document."""

from collections.abc import Iterator
from typing import Any, ClassVar

from django.db import models

from registry.policy.checks import object_faults
from registry.policy.faults import Fault, InvalidPolicy, parse
from registry.policy.spec import Named, Spec


class DraftModel(models.Model):
    """A column that is named like a key of `spec` holds that key's value.

    A foreign key stands for its target's name. Subclasses map whatever else they have.
    """

    spec: ClassVar[type[Spec]]

    class Meta:
        abstract = True

    @classmethod
    def _columns(cls) -> list[models.Field[Any, Any]]:
        return [field for field in cls._meta.fields if field.name in cls.spec.model_fields]

    def document(self) -> dict[str, Any]:
        """This row as a policy file would have it. A blank column is left out."""
        values = {}
        for field in self._columns():
            value = getattr(self, field.name, None)
            if value is not None and value != "":
                values[field.name] = value.name if field.is_relation else value
        return values

    def faults(self) -> Iterator[Fault]:
        try:
            yield from object_faults(parse(self.spec, self.document()))
        except InvalidPolicy as invalid:
            yield from invalid.faults

    def store(self, spec: Any) -> None:
        """Make this row say what `spec` says, and save it."""
        values = spec.model_dump(mode="json")
        for field in self._columns():
            value = values[field.name]
            if value is None:
                value = None if field.null else ""
            elif isinstance(field, models.ForeignKey):
                value = field.related_model._default_manager.get(name=value)
            setattr(self, field.name, value)
        self.save()


class NamedModel(DraftModel):
    spec: ClassVar[type[Spec]] = Named

    name = models.CharField(max_length=200, unique=True)

    class Meta:
        abstract = True
        ordering = ["name"]

    def __str__(self) -> str:
        return self.name

    def related(self, name: str) -> list[Any]:
        """The rows that belong to this one. It has none before it is saved."""
        return list(getattr(self, name).all()) if self.pk else []

    def replace_related(self, name: str, specs: list[Any]) -> None:
        rows = getattr(self, name)
        rows.all().delete()
        for spec in specs:
            rows.model(**{rows.field.name: self}).store(spec)


def choices(*values: str) -> list[tuple[str, str]]:
    return [(value, value.replace("_", " ").replace("-", " ").capitalize()) for value in values]
