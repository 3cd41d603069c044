"""Build a form from a tool's input schema.

It only reads values of the right type. Whether they are valid is for the gate to say.
"""

from typing import Any

from django import forms
from django.utils.html import conditional_escape
from unfold import widgets

from plumbing import jsontext
from plumbing.text import clip, visible
from registry.policy.compiled import Tool
from registry.policy.schema_places import SchemaPlace, root_place

LEFT_OUT = object()
_MAX_CHARS = 200_000


class ArgumentField(forms.CharField):
    """This field reads JSON. Its subclasses spare a person that."""

    hint = "As JSON."

    def __init__(self, place: SchemaPlace) -> None:
        widget = widgets.UnfoldAdminTextareaWidget({"rows": 1, "class": "cw-code cw-grows"})
        super().__init__(required=False, strip=False, max_length=_MAX_CHARS, widget=widget)
        self.place = place

    def describe(self, name: str, *remarks: str) -> None:
        about = [clip(text, 300) for text in self.place.said("description")[:1]]
        notes = " ".join(filter(None, [*about, self.hint, *remarks]))
        self.label = visible(name)
        # Django takes a help text for markup.
        self.help_text = conditional_escape(visible(notes))

    def clean(self, value: Any) -> Any:
        text = super().clean(value).replace("\r\n", "\n")
        return self.read(text) if text.strip() else LEFT_OUT

    def read(self, text: str) -> Any:
        try:
            value = jsontext.loads(text)
        except jsontext.BadJSON as error:
            raise forms.ValidationError(f"This is not JSON: {error}.") from None
        if flaw := jsontext.find_flaw(value):
            raise forms.ValidationError(f"This JSON is ambiguous: {flaw}.")
        return value


class TextField(ArgumentField):
    hint = ""

    def read(self, text: str) -> Any:
        return text


class NumberField(ArgumentField):
    hint = "A number."

    def read(self, text: str) -> Any:
        try:
            if jsontext.is_number(number := super().read(text)):
                return number
        except forms.ValidationError:
            pass
        raise forms.ValidationError("Write a number, such as 20 or 1.5.")


class ChoiceField(ArgumentField):
    hint = ""

    def __init__(self, place: SchemaPlace) -> None:
        super().__init__(place)
        values = place.said("enum")[0] if place.said("enum") else [True, False]
        labels = [v if isinstance(v, str) else jsontext.dumps(v) for v in values]
        choices = zip(map(jsontext.dumps, values), map(visible, labels), strict=True)
        self.widget = widgets.UnfoldAdminSelectWidget(choices=[("", ""), *choices])


class ListField(ArgumentField):
    hint = "One to a line."

    def read(self, text: str) -> Any:
        item = self.place.inside(0)
        reader = (TextField if types_of(item) == {"string"} else NumberField)(item)
        return [reader.read(line) for line in text.splitlines() if line.strip()]


class ArgumentsForm(forms.Form):
    """A field goes by its place, since an argument may have any name."""

    def __init__(self, tool: Tool, data: Any = None) -> None:
        super().__init__(data, prefix="argument")
        root, required = root_place(tool.offered_schema), tool.offered_schema.get("required", [])
        self._names = sorted(tool.arguments.properties, key=lambda name: name not in required)
        for number, name in enumerate(self._names):
            place = root.inside(name)
            field = self.fields[str(number)] = field_for(place)(place)
            field.describe(name, "" if name in required else "Optional.")
            if name in tool.secret_names:
                field.widget = widgets.UnfoldAdminPasswordWidget({"autocomplete": "off"})

    def arguments(self) -> dict[str, Any]:
        values = {name: self.cleaned_data[str(number)] for number, name in enumerate(self._names)}
        return {name: value for name, value in values.items() if value is not LEFT_OUT}


def types_of(place: SchemaPlace) -> set[str]:
    return place.types - {"null"}


def field_for(place: SchemaPlace) -> type[ArgumentField]:
    types = types_of(place)
    if types == {"boolean"} or (len(place.said("enum")) == 1 and len(place.said("type")) <= 1):
        return ChoiceField
    if types == {"array"} and types_of(place.inside(0)) in ({"string"}, {"number"}):
        return ListField
    if types == {"number"}:
        return NumberField
    return TextField if "string" in types and types <= {"string", "number"} else ArgumentField
