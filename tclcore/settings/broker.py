"""The MQTT broker that reaches the devices."""

import re
from pathlib import Path
from typing import Any, Self

from pydantic import Field, field_validator, model_validator

from tclcore.settings.section import Section

PASSWORD_VARIABLE = "TCLPLAN_BROKER_PASSWORD"
_TLS_PORT = 8883


class BrokerSettings(Section):
    """The MQTT broker that `tclplan dispatch` and `tclplan release` use."""

    host: str | None = Field(None, min_length=1, description="The broker's name or address; unset, there is none.")
    port: int = Field(1883, ge=1, le=65535, description=f"Its port; with tls, {_TLS_PORT} by default.")
    tls: bool = Field(False, description="Encrypt, and check the broker's certificate and name.")
    ca_file: Path | None = Field(
        None, description="The authority's certificate (PEM); unset, the system's authorities."
    )
    cert_file: Path | None = Field(None, description="Our own certificate (PEM), if the broker asks for one.")
    key_file: Path | None = Field(None, description="Its private key, with no passphrase; unset, it is in cert_file.")
    username: str | None = Field(
        None, min_length=1, description=f"Its password is the environment variable `{PASSWORD_VARIABLE}`."
    )

    # Under the smallest limit of the common brokers, and a second's work for a link of 1 Mbit/s.
    policy_bytes: int = Field(
        120_000, ge=2000, description="The size at which the coming part of the policy is cut off [bytes]."
    )
    meter: bool = Field(True, description="A meter sends readings there, so their absence is a fault.")

    @model_validator(mode="before")
    @classmethod
    def _fill_and_refuse(cls, values: Any) -> Any:
        if isinstance(values, dict) and "password" in values:
            raise ValueError(f"a password would be archived in every plan; take it out and set {PASSWORD_VARIABLE}")
        return {"port": _TLS_PORT, **values} if isinstance(values, dict) and values.get("tls") is True else values

    @field_validator("host")
    @classmethod
    def _is_only_a_host(cls, host: str | None) -> str | None:
        if host and (not re.fullmatch(r"[\w.:%-]+", host) or host.count(":") == 1):
            raise ValueError('give only a name or address, like "mqtt.example.org"; port, tls and username are keys')
        return host

    @model_validator(mode="after")
    def _certificate_is_used(self) -> Self:
        for key in ("ca_file", "cert_file"):
            if getattr(self, key) and not self.tls:
                raise ValueError(f"{key} is only used with TLS; add tls = true")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file is the key of a certificate; add cert_file")
        return self

    @property
    def given(self) -> bool:
        return self.host is not None

    @property
    def address(self) -> str:
        return f"{self.host}, port {self.port}"
