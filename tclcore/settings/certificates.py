"""The PEM files that `[broker]`, `[request]` and `[vtn]` name for TLS."""

import ssl

from tclcore.errors import InputError
from tclcore.settings.broker import BrokerSettings
from tclcore.settings.openadr import VenSettings, VtnSettings


def load_certificates(context: ssl.SSLContext, name: str, table: BrokerSettings | VenSettings | VtnSettings) -> None:
    """Give `context` the files of the settings' `table`, or raise an InputError that says which key is at fault."""
    try:
        if table.ca_file:
            context.load_verify_locations(table.ca_file)
    except OSError as error:
        reason = "it holds no certificate" if isinstance(error, ssl.SSLError) else error.strerror
        raise InputError(f"{name}.ca_file: cannot use {table.ca_file}: {reason}. Name a PEM file.") from None
    try:
        if table.cert_file:
            # With no password given, OpenSSL would ask for one at the terminal.
            context.load_cert_chain(table.cert_file, table.key_file, password="")
    except OSError as error:
        files = " and ".join(str(each) for each in (table.cert_file, table.key_file) if each)
        reason = "no certificate with its key is found" if isinstance(error, ssl.SSLError) else error.strerror
        raise InputError(
            f"{name}.cert_file: cannot use {files}: {reason}. Name PEM files, with no passphrase on the key."
        ) from None
