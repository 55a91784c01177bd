"""The MQTT broker that reaches the devices."""

from pydantic import Field

from tclcore.settings.section import Section


class BrokerSettings(Section):
    """The MQTT broker that `tclplan regulate` uses."""

    host: str | None = Field(None, min_length=1, description="The broker's name or address; unset, there is none.")
    port: int = Field(1883, ge=1, le=65535, description="Its port.")
