"""OpenADR 2.0b: the VEN that hears a grid operator, and the VTN that reaches the vendors."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from tclcore.settings.address import is_loopback
from tclcore.settings.section import Section

_VTN_PORT = 8443

PartyName = Annotated[str, Field(min_length=1, max_length=100, pattern=r"^\S(.*\S)?$")]


def _fingerprint(text: str) -> str:
    """OpenADR's fingerprint is the last ten bytes of the SHA-256, which may be given whole."""
    digits = text.replace(":", "").lower()
    if not re.fullmatch(r"[0-9a-f]{20}|[0-9a-f]{64}", digits):
        raise ValueError("expected a certificate's SHA-256 fingerprint, or its last ten bytes, as in 3A:F0:…")
    return digits


class VenSettings(Section):
    """The keys of `[request]` that take it from a grid operator's OpenADR server."""

    source: Literal["file", "openadr"] = Field(
        "file", description="`openadr` takes events from the OpenADR 2.0b server at url."
    )
    ven_name: PartyName | None = Field(None, description="OpenADR: the name under which the operator knows the fleet.")
    ven_id: PartyName | None = Field(None, description="OpenADR: the venID, if the operator assigns it beforehand.")
    levels: dict[Annotated[int, Field(ge=0, le=3)], float] | None = Field(
        None, description="OpenADR: the deviation [MW] that each `SIMPLE` level asks for, as in { 1 = -2, 2 = -4 }."
    )
    test_events: Literal["ignore", "follow"] = Field(
        "ignore", description="OpenADR: whether events that are marked as tests move the fleet."
    )
    opt_in_share: float = Field(
        0.9, ge=0, le=1, description="OpenADR: the share of an event that a plan must deliver for the answer opt-in."
    )
    after_opt_out: Literal["try", "rest"] = Field(
        "try", description="OpenADR: after opting out, later plans deliver what they can, or leave the event out."
    )
    cert_file: Path | None = Field(None, description="OpenADR: the fleet's certificate (PEM).")
    key_file: Path | None = Field(None, description="OpenADR: its key (PEM, with no passphrase).")
    ca_file: Path | None = Field(
        None, description="OpenADR: the authority of the server's certificate (PEM); unset, the usual authorities."
    )
    sign_messages: bool = Field(True, description="OpenADR: with a certificate, also sign each message's XML.")

    @model_validator(mode="before")
    @classmethod
    def _events_are_deviations(cls, values: Any) -> Any:
        if isinstance(values, dict) and values.get("source") == "openadr":
            return {"kind": "deviation", "gaps": "free", **values}
        return values

    @model_validator(mode="after")
    def _certificate_has_its_key(self) -> Self:
        if bool(self.cert_file) != bool(self.key_file):
            raise ValueError("give both cert_file and key_file, or neither")
        return self


class VtnSettings(Section):
    """The OpenADR 2.0b server with which `tclplan dispatch` gives the cohorts' commands to vendors."""

    vens: tuple[PartyName, ...] = Field((), description="The names that may register; with none, there is no server.")
    host: str = Field(
        "127.0.0.1", min_length=1, description="The address to listen on. Any but loopback needs the three files."
    )
    port: int | None = Field(None, ge=1, le=65535, description=f"Its port; by default {_VTN_PORT}.")
    cert_file: Path | None = Field(None, description="The server's certificate (PEM).")
    key_file: Path | None = Field(None, description="Its key (PEM, with no passphrase).")
    ca_file: Path | None = Field(None, description="The authorities of the VENs' certificates (PEM).")
    fingerprints: dict[str, Annotated[str, AfterValidator(_fingerprint)]] | None = Field(
        None, description="Each VEN's certificate, by name. A VEN with none must be its certificate's common name."
    )

    @model_validator(mode="before")
    @classmethod
    def _fill_port(cls, values: Any) -> Any:
        if isinstance(values, dict) and values.get("vens") and values.get("port") is None:
            return values | {"port": _VTN_PORT}
        return values

    @model_validator(mode="after")
    def _admits_only_the_listed(self) -> Self:
        files = (self.cert_file, self.key_file, self.ca_file)
        if (self.port or any(files)) and not self.vens:
            raise ValueError('nobody could register; list the vendors, as in vens = ["vendor"]')
        if len(set(self.vens)) < len(self.vens):
            raise ValueError("vens lists a name twice")
        if not all(files) and not is_loopback(self.host):
            raise ValueError(
                f"on {self.host} anyone could pose as a vendor, so it needs TLS with client certificates; "
                "give cert_file, key_file and ca_file"
            )
        if not all(files) and (any(files) or self.fingerprints):
            raise ValueError("TLS with client certificates needs all of cert_file, key_file and ca_file")
        if unlisted := sorted(set(self.fingerprints or ()) - set(self.vens)):
            raise ValueError(f"fingerprints names {unlisted[0]!r}, which is not in vens")
        return self

    @property
    def given(self) -> bool:
        return bool(self.vens)
