"""Give an event the one shape that the API, downloads and the SIEM all get."""

from rest_framework import serializers

from audit.models import Event


class EventSerializer(serializers.ModelSerializer[Event]):
    detail = serializers.DictField(read_only=True)

    class Meta:
        model = Event
        exclude = ["retention", "digest"]
