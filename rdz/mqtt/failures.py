"""Why a connection failed, and the cure. Each text completes "the broker at ADDRESS ..." inside a longer sentence."""

import os
import ssl

from rdz.mqtt.broker_address import BrokerAddress
from rdz.mqtt.credentials import Credentials

# OpenSSL's X509_V_ERR_* codes.
_NOT_YET_VALID, _EXPIRED, _WRONG_HOST, _WRONG_ADDRESS = 9, 10, 62, 64
_COPY_AGAIN = "copy this client's folder again from the `credentials` that `rdz broker` wrote"


def connect_failure(error: BaseException | None, address: BrokerAddress, credentials: Credentials) -> str:
    """For an error before the first byte of MQTT."""
    if isinstance(error, ssl.SSLCertVerificationError):
        if error.verify_code in (_WRONG_HOST, _WRONG_ADDRESS):
            cure = f"run `rdz broker` with --host {address.host}, and restart the broker"
        elif error.verify_code in (_NOT_YET_VALID, _EXPIRED):
            cure = "check this machine's clock, and then the dates of the broker's certificate"
        elif credentials.ca:
            cure = f"{credentials.ca} is not the authority that signed it: {_COPY_AGAIN}"
        else:
            cure = _how_to_give("the zone's certificate authority")
        return f"cannot be trusted (SSL {error.reason}: {error.verify_message.rstrip('.')}; {cure})"
    if _is_about_our_certificate(error):
        return early_close(error, address, credentials)
    if address.tls and isinstance(error, ssl.SSLError | ConnectionResetError):
        return f"breaks off the SSL handshake ({_cause(error)}; check that this port has TLS, or else use mqtt://)"
    return f"cannot be reached ({error})"


def early_close(error: BaseException | None, address: BrokerAddress, credentials: Credentials) -> str:
    """For a connection that ends before the broker's answer. TLS 1.3 rejects a client's certificate only then."""
    if _is_about_our_certificate(error):
        if not credentials.cert:
            return f"refuses a client without a certificate ({_how_to_give('a certificate')})"
        return f"refuses the certificate {credentials.cert} ({_cause(error)}; {_COPY_AGAIN})"
    if not address.tls:
        return "hangs up without an answer (if this port has TLS, use mqtts://)"
    return f"hangs up without an answer (if it has rejected this client's certificate, {_COPY_AGAIN})"


def refusal(reason: object, credentials: Credentials) -> str:
    """For the broker's own answer in MQTT."""
    if str(reason) not in ("Not authorized", "Bad user name or password"):
        return f"refuses the connection ({reason})"
    if not credentials.username:
        return f"refuses the connection ({reason}; {_how_to_give('a user name')})"
    return f"refuses the connection ({reason}; restart it if `rdz broker` has run since it started, or {_COPY_AGAIN})"


def _is_about_our_certificate(error: BaseException | None) -> bool:
    reason = getattr(error, "reason", None) or ""
    return "ALERT" in reason and any(word in reason for word in ("CERTIFICATE", "UNKNOWN_CA", "DECRYPT_ERROR"))


def _cause(error: BaseException | None) -> str:
    cause = getattr(error, "reason", None) or getattr(error, "strerror", None) or error
    return str(cause).rpartition("ALERT_")[2].replace("_", " ").lower()


def _how_to_give(missing: str) -> str:
    if os.environ.get("CREDENTIALS_DIRECTORY"):
        return (
            f"systemd did not give this unit {missing}: copy its folder to /etc/rdz/credentials, write its id as "
            "`systemd-escape` does, and restart it"
        )
    return f"this client was not given {missing}: set RDZ_CREDENTIALS to its folder, after `sudo` if you use that"
