"""Define model fields for JSON and for lists of words. Released migrations import this module."""

from typing import Any

from django import forms
from django.db import models

from plumbing import jsontext


class TextAreaFormField(forms.CharField):
    """Browsers send a line break as CRLF, and this field gives it as LF."""

    def to_python(self, value: Any) -> Any:
        text = super().to_python(value)
        return text and text.replace("\r\n", "\n")


class JSONFormField(forms.CharField):
    def prepare_value(self, value: Any) -> Any:
        if value is None or isinstance(value, str):
            return value
        return jsontext.dumps(value, indent=2)

    def to_python(self, value: Any) -> Any:
        text = super().to_python(value)
        if not text:
            return None
        try:
            parsed = jsontext.loads(text, floats=True)
        except jsontext.BadJSON as error:
            raise forms.ValidationError(f"This is not JSON: {error}.") from None
        if flaw := jsontext.find_flaw(parsed, allow_nul=True):
            raise forms.ValidationError(f"This JSON is ambiguous: {flaw}.")
        return parsed

    def clean(self, value: Any) -> Any:
        # The validators are for text. What it parses to may have no length.
        self.run_validators(super().to_python(value))
        self.validate(parsed := self.to_python(value))
        return parsed

    def validate(self, value: Any) -> None:
        # An empty object is a value, though Django counts it as missing.
        if value is None:
            super().validate(value)


class JSONTextField(models.Field[Any, Any]):
    """This field keeps JSON as text, because `jsonb` refuses NUL and reorders keys."""

    empty_values = [None]

    def get_internal_type(self) -> str:
        return "TextField"

    def from_db_value(self, value: str | None, expression: Any, connection: Any) -> Any:
        if value is None:
            return None
        # Most of a call's are empty.
        return [] if value == "[]" else {} if value == "{}" else jsontext.restore(value)

    def get_prep_value(self, value: Any) -> str | None:
        if value is None:
            return None
        return "[]" if value == [] else "{}" if value == {} else jsontext.dumps(value)

    def formfield(self, *args: Any, **kwargs: Any) -> forms.Field | None:
        return super().formfield(*args, **{"form_class": JSONFormField, **kwargs})


class LinesFormField(forms.CharField):
    def prepare_value(self, value: Any) -> Any:
        return "\n".join(value) if isinstance(value, list) else value

    def clean(self, value: Any) -> list[str]:
        lines = super().clean(value).splitlines()
        return [line.strip() for line in lines if line.strip()]

    def has_changed(self, initial: Any, data: Any) -> bool:
        return (self.prepare_value(initial) or "").split() != (data or "").split()


class LinesField(JSONTextField):
    """This field holds a list of strings, edited one to a line."""

    def formfield(self, *args: Any, **kwargs: Any) -> forms.Field | None:
        options = {"form_class": LinesFormField, "show_hidden_initial": False, **kwargs}
        return super().formfield(*args, **options)
